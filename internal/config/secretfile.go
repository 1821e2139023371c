package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxSecretFile = 64 << 10

// readSecretFile returns a file's one line. Windows tools add a byte-order mark, or
// write UTF-16, and neither is part of the secret.
func readSecretFile(path string) (string, error) {
	file, err := os.Open(path)
	var raw []byte
	if err == nil {
		defer file.Close()
		raw, err = io.ReadAll(io.LimitReader(transform.NewReader(file, unicode.BOMOverride(transform.Nop)), maxSecretFile+1))
	}
	// The path is left out, in case the secret itself was put in its place.
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		err = failure.Err
	}
	text, rest := string(raw), ""
	if end := strings.IndexAny(text, "\r\n"); end >= 0 {
		text, rest = text[:end], strings.TrimSpace(text[end:])
	}
	switch {
	case err != nil:
		return "", fmt.Errorf("the file cannot be read: %w", err)
	case strings.TrimSpace(text) == "" && rest == "":
		return "", errors.New("the file is empty")
	case len(raw) > maxSecretFile || rest != "" || strings.ContainsRune(text, 0):
		return "", errors.New("the file must hold one line of text: the value alone")
	}
	return text, nil
}

func readSmallFile(path string) ([]byte, error) {
	const maxBytes = 1 << 20
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, maxBytes+1))
	if len(raw) > maxBytes {
		return nil, errors.New("the file is over 1 MiB")
	}
	return raw, err
}
