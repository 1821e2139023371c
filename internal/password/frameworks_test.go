package password

import (
	"os/exec"
	"strings"
	"testing"

	"gsmauth/test/testkit"
)

// judge has a program read a hash of tea in each shape, one to a line, and
// compares what it prints for each with the map's value.
func judge(t *testing.T, want map[string]string, program string, args ...string) {
	skipIfFIPSOnly(t)
	command := exec.CommandContext(t.Context(), testkit.Program(t, program), args...)
	pool := testGuest(t, GuestOptions{}).pool
	var shapes, hashes []string
	for text := range want {
		stored, err := NewGuest(pool, GuestOptions{Write: shape(t, text)}).Hash(t.Context(), "a", tea, "")
		if err != nil {
			t.Fatal(err)
		}
		shapes, hashes = append(shapes, text), append(hashes, string(stored))
	}
	command.Stdin = strings.NewReader(strings.Join(hashes, "\n"))
	out, err := command.CombinedOutput()
	if strings.Contains(string(out), "ModuleNotFoundError") {
		testkit.Skip(t, program, "it lacks python3-argon2 or python3-bcrypt")
	}
	verdicts := strings.Split(strings.TrimSpace(string(out)), "\n")
	if err != nil || len(verdicts) != len(shapes) {
		t.Fatalf("%v\n%s", err, out)
	}
	for i, text := range shapes {
		if verdicts[i] != want[text] {
			t.Errorf("%s: %q for %s", text, verdicts[i], hashes[i])
		}
	}
}

func TestPHPTakesWhatIsWritten(t *testing.T) {
	judge(t, map[string]string{
		"bcrypt-2y cost=4":      "1 bcrypt 4",
		"argon2id m=64 t=3 p=1": "1 argon2id 64,3,1",
		"argon2i m=128 t=4 p=1": "1 argon2i 128,4,1",
	}, "php", "-r", `while ($hash = trim(fgets(STDIN))) {
		$info = password_get_info($hash);
		echo (int)password_verify("`+tea+`", $hash), " $info[algoName] ", implode(",", $info["options"]), "\n";
	}`)
}

// Django must accept each hash, and see no reason to rehash it.
func TestDjangoTakesWhatIsWritten(t *testing.T) {
	const kept = "True False"
	judge(t, map[string]string{
		"django-pbkdf2-sha256 iterations=1000": kept,
		"django-pbkdf2-sha1 iterations=1000":   kept,
		"django-argon2id m=256 t=2 p=8":        kept,
		"django-bcrypt-2b cost=4":              kept,
		"django-bcrypt-sha256-2b cost=4":       kept,
	}, "django-admin", "shell", "-c", `
import sys, argon2, bcrypt
from django.contrib.auth import hashers as h
argon2.DEFAULT_HASH_LENGTH = 32
known = h.PBKDF2PasswordHasher, h.PBKDF2SHA1PasswordHasher, h.Argon2PasswordHasher, h.BCryptPasswordHasher, h.BCryptSHA256PasswordHasher
for stored in sys.stdin.read().split():
    for kind in known:
        if stored.startswith(kind.algorithm + "$"):
            hasher = kind()
            hasher.iterations, hasher.rounds, hasher.memory_cost = 1000, 4, 256
            print(hasher.verify("`+tea+`", stored), hasher.must_update(stored))
`)
}
