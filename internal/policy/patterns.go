package policy

import (
	"math"
	"slices"
	"unicode"
	"unicode/utf8"
)

// A password is explained as the cheapest chain of pieces that spells it, where a
// cost stands for the work that a piece gives a guesser. Containing a common word is
// no fault; having little else is.
type piece int

const (
	loose    piece = iota // any one character
	common                // a common password
	name                  // one of nameWords
	repeat                // a copy of earlier text
	sequence              // abcd, 9876, qwerty, 1qaz2wsx, a1b2c3
	pieceKinds
)

const (
	paddingCost  = 1 // a digit or a sign
	obviousCost  = 1 // a name, a repeat, or any pattern without letters
	letterCost   = 6
	sequenceCost = 9
	commonCost   = 12
	// enoughCost lets three different words pass, however common each is.
	enoughCost = 3 * commonCost

	// reach bounds the length of a piece and how far back a repeat looks, which keeps
	// the work linear.
	reach = 48
	// A sequence may interleave up to maxStride strands: 1qaz2wsx has four.
	maxStride = 4
)

// explanation is the cheapest chain, summed up.
type explanation struct {
	cost    int
	runes   [pieceKinds]int
	letters [pieceKinds]int
}

// weakness returns what is wrong with the password, or 0.
func (e explanation) weakness(minLength int) Reason {
	var length, letters int
	for kind := range pieceKinds {
		length += e.runes[kind]
		letters += e.letters[kind]
	}
	// Digits alone fall into patterns by chance far more often than letters do.
	patterned := 2*e.letters[loose] < letters || 5*e.runes[loose] <= length
	mechanical := e.runes[repeat] + e.runes[sequence]
	switch cheap := patterned && e.cost < enoughCost; {
	case 2*e.runes[name] > length && e.cost < 2*enoughCost,
		cheap && e.runes[name] > 0 && e.runes[name] >= e.runes[common]:
		return NameBased
	case cheap && e.runes[common] > 0 && e.runes[common] >= e.runes[sequence]:
		return Common
	case cheap,
		10*mechanical >= 9*length,
		5*e.runes[repeat] >= 2*length && length-e.runes[repeat] < minLength:
		return Repetitive
	}
	return 0
}

// link is the last piece of the cheapest chain that ends at some position.
type link struct {
	cost, start int
	kind        piece
}

func explain(password string, names [][]rune) explanation {
	text := plain(password)
	bones := skeleton(text)
	repeats, sequences := longestRepeats(bones), longestSequences(text)

	best := make([]link, len(text)+1)
	for i := range text {
		best[i+1].cost = math.MaxInt
	}
	for i := range text {
		offer := func(kind piece, length, cost int) {
			if !slices.ContainsFunc(text[i:i+length], isLetter) {
				cost = min(cost, obviousCost)
			}
			if cost += best[i].cost; cost < best[i+length].cost {
				best[i+length] = link{cost, i, kind}
			}
		}
		offerWords := func(kind piece, words [][]rune, cost int) {
			for _, word := range words {
				if len(word) <= len(bones)-i && slices.Equal(word, bones[i:i+len(word)]) {
					offer(kind, len(word), cost)
				}
			}
		}
		offerWords(name, names, obviousCost)
		if len(bones)-i >= shortestCommon {
			offerWords(common, commonWords()[[shortestCommon]rune(bones[i:])], commonCost)
		}
		for n := 3; n <= repeats[i]; n++ {
			offer(repeat, n, obviousCost)
		}
		for n := 4; n <= sequences[i]; n++ {
			offer(sequence, n, sequenceCost)
		}
		if isLetter(text[i]) {
			offer(loose, 1, letterCost)
		} else {
			offer(loose, 1, paddingCost)
		}
	}

	e := explanation{cost: best[len(text)].cost}
	for end := len(text); end > 0; end = best[end].start {
		for _, r := range text[best[end].start:end] {
			e.runes[best[end].kind]++
			if isLetter(r) {
				e.letters[best[end].kind]++
			}
		}
	}
	return e
}

// isLetter takes in every script, and emoji: all that is not mere padding.
func isLetter(r rune) bool { return r >= utf8.RuneSelf || unicode.IsLetter(r) }

// longestRepeats says, for each position, how much of what follows copies earlier text.
func longestRepeats(text []rune) []int {
	longest := make([]int, len(text))
	for back := 1; back <= reach; back++ {
		run := 0
		for i := len(text) - 1; i >= back; i-- {
			if text[i] != text[i-back] {
				run = 0
				continue
			}
			run = min(run+1, reach)
			longest[i] = max(longest[i], run)
		}
	}
	return longest
}

// longestSequences says, for each position, how long a sequence starts there.
func longestSequences(text []rune) []int {
	longest := make([]int, len(text))
	scan := func(stride, fewestSteps int, follows func(a, b rune) bool) {
		steps := 0
		for i := len(text) - stride - 1; i >= 0; i-- {
			if !follows(text[i], text[i+stride]) {
				steps = 0
			} else if steps++; steps >= fewestSteps {
				longest[i] = max(longest[i], min(steps+stride, reach))
			}
		}
	}
	for stride := 1; stride <= maxStride; stride++ {
		fewestSteps := min(stride+2, 4)
		scan(stride, fewestSteps, precedes)
		scan(stride, fewestSteps, func(a, b rune) bool { return precedes(b, a) })
	}
	scan(1, 3, func(a, b rune) bool { return touches(a, b) && keys[a].row != keys[b].row })
	scan(1, 6, touches) // a wandering walk must be long, or "were" and "desert" would count
	return longest
}

// precedes reports whether b comes next after a in the alphabet or along a row of keys.
func precedes(a, b rune) bool {
	return b == a+1 || touches(a, b) && keys[a].row == keys[b].row && keys[a].x < keys[b].x
}

func touches(a, b rune) bool {
	if a >= utf8.RuneSelf || b >= utf8.RuneSelf || keys[a].row == 0 || keys[b].row == 0 {
		return false
	}
	down, across := keys[a].row-keys[b].row, keys[a].x-keys[b].x
	return down*down == 1 && across*across == 1 || down == 0 && across*across == 4
}

// keys places the characters of a QWERTY keyboard: rows from 1, and x in half keys.
var keys = func() (keys [utf8.RuneSelf]struct{ row, x int }) {
	for row, layers := range [][2]string{
		{"1234567890-=", "!@#$%^&*()_+"},
		{"qwertyuiop[]", "qwertyuiop{}"},
		{"asdfghjkl;'", `asdfghjkl:"`},
		{"zxcvbnm,./", "zxcvbnm<>?"},
	} {
		for _, layer := range layers {
			for column, r := range layer {
				keys[r].row, keys[r].x = row+1, 2*column+row
			}
		}
	}
	return keys
}()
