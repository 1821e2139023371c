package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/term"

	"gsmauth/internal/identity"
)

// maxSecretBytes is past any password's limit, so that the policy gets to name that.
const maxSecretBytes = 8 << 10

// readSecret asks on a terminal, and otherwise reads all of standard input. A new
// password is asked for twice.
func readSecret(ctx context.Context, p Process, label string, twice bool) (identity.Secret, error) {
	fd, ok := terminal(p.Stdin)
	if !ok {
		raw, err := interruptibly(ctx, func() ([]byte, error) { return io.ReadAll(io.LimitReader(p.Stdin, maxSecretBytes+1)) })
		if err != nil {
			return "", err
		}
		text := strings.TrimPrefix(string(raw), "\ufeff")
		if line, ended := strings.CutSuffix(text, "\n"); ended {
			text = strings.TrimSuffix(line, "\r")
		}
		return checkSecret(text)
	}
	text, err := prompt(ctx, p, fd, label)
	if err != nil {
		return "", err
	}
	if twice {
		again, err := prompt(ctx, p, fd, "Once more")
		if err != nil {
			return "", err
		}
		if again != text {
			return "", errors.New("the two passwords differ")
		}
	}
	return checkSecret(text)
}

func checkSecret(text string) (identity.Secret, error) {
	switch {
	case len(text) > maxSecretBytes:
		return "", errors.New("the password is too long: standard input must hold it alone")
	case !utf8.ValidString(text), strings.ContainsRune(text, 0):
		return "", errors.New("the password is not valid UTF-8: check the encoding of the file, pipe or terminal")
	case strings.ContainsAny(text, "\r\n"):
		return "", errors.New("standard input must hold one line: the password alone")
	case strings.ContainsFunc(text, unicode.IsControl):
		return "", errors.New("the password has a control character, such as a tab or an arrow key, which nobody could type at sign-in")
	}
	return identity.Secret(text), nil
}

// prompt leaves the terminal as it found it, even when interrupted.
func prompt(ctx context.Context, p Process, fd int, label string) (string, error) {
	before, err := term.GetState(fd)
	if err != nil {
		return "", err
	}
	defer func() { _ = term.Restore(fd, before) }()
	answer := start(func() ([]byte, error) { return term.ReadPassword(fd) })
	// Ask only once the echo is off, so that a quick answer stays hidden and a quick
	// interrupt restores last. Where it was off already, nothing changes.
	for range 250 {
		if now, err := term.GetState(fd); err != nil || *now != *before || len(answer) > 0 {
			break
		}
		time.Sleep(2 * time.Millisecond)
	}
	fmt.Fprint(p.Stderr, printable(label), ": ")
	defer fmt.Fprintln(p.Stderr)
	text, err := await(ctx, answer)
	return string(text), err
}

type outcome[T any] struct {
	value T
	err   error
}

func start[T any](read func() (T, error)) <-chan outcome[T] {
	done := make(chan outcome[T], 1)
	go func() {
		value, err := read()
		done <- outcome[T]{value, err}
	}()
	return done
}

func await[T any](ctx context.Context, done <-chan outcome[T]) (value T, err error) {
	select {
	case o := <-done:
		return o.value, o.err
	case <-ctx.Done():
		return value, ctx.Err()
	}
}

// interruptibly abandons a read, which cannot be cancelled, when ctx ends.
func interruptibly[T any](ctx context.Context, read func() (T, error)) (T, error) {
	return await(ctx, start(read))
}
