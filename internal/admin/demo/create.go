package demo

import (
	"context"
	"crypto/rand"
	_ "embed"
	"encoding/base64"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"

	"gsmauth/internal/factor"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/password"
	"gsmauth/internal/policy"
	"gsmauth/internal/sqlstore"
	"gsmauth/internal/sqlstore/sqlite"
)

var (
	//go:embed themes/acme.json
	acmeTheme string
	//go:embed themes/verde.json
	verdeTheme string
)

type company struct {
	id, theme string
	people    []person
}

type person struct {
	username, first, last, email string
	profile                      int32
	mustChange, enrolled         bool
}

// Both have an admin, to show that a username belongs to its tenant.
var companies = []company{
	{"ACME", acmeTheme, []person{
		{"admin", "Avery", "Stone", "avery@acme.example", 1, false, false},
		{"sam", "Sam", "Okafor", "sam@acme.example", 2, false, false},
		{"newhire", "Noor", "Hale", "noor@acme.example", 2, true, false},
		{"dana", "Dana", "Weiss", "dana@acme.example", 1, false, true},
	}},
	{"VERDE", verdeTheme, []person{
		{"admin", "Lucía", "Prado", "lucia@verde.example", 1, false, false},
		{"josé", "José", "Rincón", "jose@verde.example", 2, false, false},
	}},
}

// create builds the folder aside and then renames it, so that an interrupted run leaves no half of one.
func create(ctx context.Context, path string, hasher *password.Hasher) error {
	dir, err := os.MkdirTemp(filepath.Dir(path), "."+filepath.Base(path)+"-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	raw := make([]byte, 32)
	rand.Read(raw)
	key := base64.StdEncoding.EncodeToString(raw)
	cipher, err := factor.ParseKey(identity.Secret(key))
	if err != nil {
		return err
	}
	accounts, err := createRegistry(ctx, dir, hasher, factor.Keys{cipher})
	if err != nil {
		return err
	}
	list, _ := json.MarshalIndent(accounts, "", "  ") // text always marshals
	if err := errors.Join(
		os.WriteFile(filepath.Join(dir, accountsFile), append(list, '\n'), 0o600),
		os.WriteFile(filepath.Join(dir, secretFile), []byte(rand.Text()+rand.Text()+"\n"), 0o600),
		os.WriteFile(filepath.Join(dir, keyFile), []byte(key+"\n"), 0o600),
		os.WriteFile(filepath.Join(dir, settingsFile), []byte("second_factor:\n  policy: optional\n"), 0o600),
	); err != nil {
		return err
	}
	_ = os.Remove(path) // if it is there, it is empty
	return os.Rename(dir, path)
}

func createRegistry(ctx context.Context, dir string, hasher *password.Hasher, keys factor.Keys) (accounts []Account, err error) {
	file := sqliteFile(dir, registryFile)
	if _, err := sqlite.CreateFile(ctx, file.Database); err != nil {
		return nil, err
	}
	registry, err := sqlstore.OpenRegistry(layout.Platform, file, timeout)
	if err != nil {
		return nil, err
	}
	defer registry.Close()
	if _, err := registry.CreateTable(ctx); err != nil {
		return nil, err
	}
	for _, c := range companies {
		database := strings.ToLower(c.id) + ".db"
		made, err := c.createUsers(ctx, dir, database, hasher, keys)
		if err == nil {
			err = registry.Add(ctx, identity.Tenant{CompanyID: c.id, Database: identity.Database{Name: database}, Active: true}, &c.theme)
		}
		if err != nil {
			return nil, err
		}
		accounts = append(accounts, made...)
	}
	return accounts, nil
}

func (c company) createUsers(ctx context.Context, dir, database string, hasher *password.Hasher, keys factor.Keys) (accounts []Account, err error) {
	file := sqliteFile(dir, database)
	if _, err := sqlite.CreateFile(ctx, file.Database); err != nil {
		return nil, err
	}
	users, err := sqlstore.OpenUsers(layout.Platform, file, timeout)
	if err != nil {
		return nil, err
	}
	defer users.Close()
	if _, err := users.CreateTable(ctx); err != nil {
		return nil, err
	}
	for _, p := range c.people {
		plain := policy.Policy{}.Generate()
		hash, err := hasher.Hash(ctx, c.id, plain, "")
		if err != nil {
			return nil, err
		}
		id, account := identity.NewGUID(), Account{Company: c.id, Database: database, Username: p.username, Password: string(plain)}
		if p.enrolled {
			f, seed := keys.NewAuthenticator(id)
			f.ID, f.Kind, account.Key = factorID, identity.Authenticator, string(seed)
			f.Data = keys.Encrypt(f, seed)
			if err := users.EditFactors(ctx, identity.FactorEdit{Add: identity.Factors{f}}); err != nil {
				return nil, err
			}
		}
		if err := users.Add(ctx, identity.User{
			ID: id, Username: p.username, FirstName: p.first, LastName: &p.last,
			FullName: new(p.first + " " + p.last), Email: &p.email,
			Profile: p.profile, MustChangePassword: p.mustChange, Active: true, PasswordHash: hash,
		}); err != nil {
			return nil, err
		}
		accounts = append(accounts, account)
	}
	return accounts, nil
}
