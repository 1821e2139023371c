package roster

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// sense is what a column other than IsActive says of whether a user may sign in.
type sense uint8

const (
	silent   sense = iota
	watched        // nothing by its header, but a value such as Suspended is asked about
	doubtful       // something by its header, so any value is asked about
	allows         // yes is active
	forbids        // no is active
	bars           // yes is inactive, but no lifts only one of the things that may bar a user
	status         // a word: 0 is active in some systems and 1 in others
	control        // Active Directory's userAccountControl
)

func (s sense) String() string {
	switch s {
	case forbids:
		return "the opposite of IsActive"
	case bars:
		return "a reason to be inactive"
	default:
		return "IsActive"
	}
}

// senses has the headers whose sense is certain, by standingKey.
var senses = index(map[sense]string{
	allows: "active enabled activo activa habilitado habilitada",
	forbids: "disabled inactive deactivated blocksignin signinblocked blockcredential " +
		"inactivo inactiva deshabilitado deshabilitada inhabilitado desactivado desactivada bloqueariniciodesesion",
	bars: "blocked suspended locked lockedout nsaccountlock banned deleted archived expired terminated revoked " +
		"bloqueado bloqueada suspendido suspendida eliminado eliminada borrado caducado caducada baja debaja " +
		"deletedat deleteddatetime softdeletiontimestamp disabledat suspendedat blockedat lockedat " +
		"expires expiresat expirationdate expirydate terminationdate fechadebaja fechabaja",
	status:  "status newstatus signinstatus estado estatus estadodelacuenta estadodelusuario",
	control: "useraccountcontrol",
})

// statusWords has whether a user so described is active.
var statusWords = index(map[bool]string{
	true: "active enabled allowed activo activa habilitado habilitada vigente alta",
	false: "inactive disabled deactivated deprovisioned suspended blocked locked lockedout locked_out banned deleted archived expired terminated revoked " +
		"inactivo inactiva deshabilitado deshabilitada inhabilitado desactivado desactivada suspendido suspendida bloqueado bloqueada " +
		"eliminado eliminada caducado caducada retirado retirada baja",
})

func index[T comparable](lists map[T]string) map[string]T {
	byWord := map[string]T{}
	for value, words := range lists {
		for word := range strings.FieldsSeq(words) {
			byWord[word] = value
		}
	}
	return byWord
}

// longestWord is more bytes than any of those has.
const longestWord = 64

var filler = regexp.MustCompile(`^(?:is|esta)?(?:user|usuario)?(?:account|cuenta)?(?:is)?(.+?)(?:yesno|sino|truefalse|yn|sn)?$`)

// standingKey reduces "Is account locked (Y/N)" to "locked". It never goes by a template's
// property: Entra's "Block sign in [accountEnabled]" means the opposite of that.
func standingKey(h heading) string {
	if _, known := senses[h.label]; known || len(h.label) > longestWord {
		return h.label
	}
	return filler.ReplaceAllString(h.label, "$1")
}

// These are parts of keys. Being too wide costs an --ignore-column; too narrow, a barred user who can sign in.
var (
	negative = regexp.MustCompile(`disab|inactiv|deactiv|suspen|block|locked|lockout|lock$|delet|expir|terminat|banned|barred|revok|archived|removed|frozen|denied|deny|nologin|leaver|` +
		`^ban$|closed|offboard|dismiss|resign|cese$|cesad|despid|cerrad|` +
		`bloque|deshabilit|inhabilit|desactiv|elimin|borrad|caduc|vencid|vencim|retir|baja$|^baja|sperr|deaktiv|inaktiv|inactif|inativ|bloccat|` +
		`заблок|禁用|停用|锁定|鎖定|無効|停止|ロック`)
	positive = regexp.MustCompile(`enabl|activ[eoa]|approved|allow|can(?:log|sign)|^(?:has|tiene)?acces[so]$|^signin$|employed|habilit|vigen|aktiv|actif|^at?tiv[oa]|актив|启用|啟用|有効|有效`)
	neutral  = regexp.MustCompile(`status|estado|estatus|statut|situaci|situaca|accountcontrol|accountflags|(?:account|user)state|^uac$|enddate|valid(?:until|to)|статус|状态|狀態|状態|상태`)
	// otherMatter is what has those stems, or such values, and bars nobody.
	otherMatter = regexp.MustCompile(`(?:twofactor|2fa|mfa|2sv|totp|newsletter|notifications?)(?:enabled|disabled|status)?|sync(?:enabled|disabled)|` +
		`lockoutenabled|neverexpires|maritalstatus|estadocivil|estadoo?provincia|lastactive|activedirectory|interactive|trabaja|priori[td]`)
	negation = regexp.MustCompile(`(?i:\b(?:not|non|no|never)[ _-]|\bun(?:b?lock)|\bdesbloq)|(?:Not|Non|^not)\p{Lu}|_not_`)
)

func senseOf(h heading) sense {
	if s := senses[standingKey(h)]; s != silent {
		return s
	}
	switch rest := otherMatter.ReplaceAllString(h.key, " "); {
	case negative.MatchString(rest), positive.MatchString(rest), neutral.MatchString(rest):
		return doubtful
	case rest != h.key:
		return silent
	}
	return watched
}

// leaning returns allows or forbids if a header's words point that way, and otherwise silent.
func leaning(h heading) sense {
	isNegative := negative.MatchString(h.label) || h.property == "accountenabled" && !positive.MatchString(h.label)
	switch {
	case !isNegative && !positive.MatchString(h.label):
		return silent
	case isNegative != negation.MatchString(h.title):
		return forbids
	}
	return allows
}

// mapStanding is --map to IsActive or to its opposite. It refuses to turn a header's sense around.
func (f *field) mapStanding(opposite bool) error {
	want, other, otherName := allows, forbids, disabled
	if opposite {
		want, other, otherName = forbids, allows, IsActive.String()
	}
	switch {
	case f.sense == other:
		return fmt.Errorf("--map gives %s as both IsActive and %s: drop one", quote(f.title), disabled)
	case leaning(f.heading) == other:
		return fmt.Errorf("--map would turn around the sense of %s, and let in those whom it bars: pass %s, or rename the column",
			quote(f.title), mapOption(f.heading, otherName))
	case senseOf(f.heading) == control:
		want = control
	}
	f.sense, f.mapped = want, true
	return nil
}

// verdict is what one cell says of its user.
type verdict uint8

const (
	unsaid verdict = iota
	admitted
	barred
)

func admittedIf(active bool) verdict {
	if active {
		return admitted
	}
	return barred
}

var errNoStanding = errors.New("is empty, which may mean that the user is barred: fill it in, or skip the column with --ignore-column")

// readStanding makes the user inactive if any column says so. Otherwise each column that
// might have to must be clear.
func (t *table) readStanding(row *Row, cells []cell) {
	cellAt := func(i int) cell {
		if i < len(cells) {
			return cells[i]
		}
		return cell{}
	}
	said, unclear, asked := unsaid, false, false
	for i := range t.fields {
		v, err := t.judge(t.fields[i].sense, cellAt(i))
		said, unclear, asked = max(said, v), unclear || err != nil, asked || v == admitted && t.fields[i].mapped
	}
	switch {
	case said == barred:
		row.User.Active = false
		row.Filled |= IsActive
	case asked && !t.Columns.Has(IsActive): // a directory does not know whom an operator has disabled here
		row.Filled |= IsActive
	}
	if !unclear || !row.User.Active {
		return
	}
	for i := range t.fields {
		f := &t.fields[i]
		switch _, err := t.judge(f.sense, cellAt(i)); {
		case err == nil:
		case errors.Is(err, errNoStanding) && (said == admitted || row.Filled.Has(IsActive) || f.label == "newstatus"): // Google's, for a change
		case errors.Is(err, errUnasked):
			t.reject(row.Line, quote(f.title), "this column may say that the user is barred: "+f.standingAdvice())
			f.sense = silent // said once
		case f.sense == status && !errors.Is(err, errNoStanding):
			t.reject(row.Line, quote(f.title), fmt.Sprintf("%v: change it, or %s", err, f.standingAdvice()))
		default:
			t.reject(row.Line, quote(f.title), err.Error())
		}
	}
}

func (f *field) standingAdvice() string {
	var advice string
	lean := leaning(f.heading)
	if lean != forbids {
		advice += fmt.Sprintf("pass %s if yes or 1 lets a user in, ", mapOption(f.heading, IsActive.String()))
	}
	if lean != allows {
		advice += fmt.Sprintf("pass %s if yes or 1 bars a user, ", mapOption(f.heading, disabled))
	}
	return advice + "or skip the column with --ignore-column"
}

var errUnasked = errors.New("the operator has to say what this means")

func (t *table) judge(s sense, c cell) (verdict, error) {
	switch {
	case s == silent:
		return unsaid, nil
	case c.blank() && (s == allows || s == status || s == control):
		return unsaid, errNoStanding
	case c.blank():
		return unsaid, nil
	case s == watched && opensWithBar(c.text):
		return unsaid, errUnasked
	case s == watched:
		return unsaid, nil
	}
	word := strings.ReplaceAll(strings.ToLower(trim(c.text)), " ", "")
	active, isWord := statusWords[word]
	switch {
	case s == doubtful:
		return unsaid, errUnasked
	case s == control:
		const accountDisable, lockout = 0x2, 0x10
		flags, err := strconv.ParseUint(word, 10, 32)
		if err != nil || flags == 0 {
			return unsaid, fmt.Errorf("%s is not a number such as 512 or 514", mention(c))
		}
		return admittedIf(flags&(accountDisable|lockout) == 0), nil
	case isWord && (!active || s == allows || s == status): // under Blocked, "active" may be said of the block
		return admittedIf(active), nil
	case s == status:
		return unsaid, fmt.Errorf("%s is not a status such as active or disabled", mention(c))
	}
	yes, err := readTruth(c)
	if err != nil && s != allows {
		yes, err = t.hasCome(c, word, err)
	}
	switch {
	case err != nil:
		return unsaid, fmt.Errorf("%w: change it, or skip the column with --ignore-column", err)
	case s == bars && !yes:
		return unsaid, nil
	}
	return admittedIf(yes == (s == allows)), nil
}

// opensWithBar says whether a value starts as "Disabled by admin" or "Bloqueado." does.
func opensWithBar(text string) bool {
	text = trim(text)
	text = strings.ToLower(text[:min(len(text), longestWord)])
	if end := strings.IndexFunc(text, func(r rune) bool { return !unicode.IsLetter(r) }); end >= 0 && !strings.HasPrefix(text, "baja cal") {
		text = text[:end]
	}
	active, isWord := statusWords[text]
	return isWord && !active
}

// hasCome reads the date from which a user is barred. notDate is the error for anything else.
func (t *table) hasCome(c cell, word string, notDate error) (bool, error) {
	date, err := t.readDate(c)
	// Active Directory counts in tenths of a microsecond from 1601, up to the most for never.
	const ticksPerSecond, secondsBefore1970 = 10_000_000, 11_644_473_600
	switch ticks, notTicks := strconv.ParseInt(word, 10, 64); {
	case word == "never", word == "nunca", notTicks == nil && ticks == math.MaxInt64:
		return false, nil
	case notTicks == nil && ticks/ticksPerSecond > secondsBefore1970:
		date, err = time.Unix(ticks/ticksPerSecond-secondsBefore1970, 0), nil
	}
	switch {
	case errors.Is(err, errDate):
		return false, notDate
	case err != nil:
		return false, err
	case date.After(time.Now()):
		return false, errors.New("is in the future, and nothing would bar the user on that day")
	default:
		return !date.IsZero(), nil
	}
}
