package auth

import (
	"errors"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gsmauth/internal/identity"
	"gsmauth/test/testkit"
)

func TestNextStep(t *testing.T) {
	due, page := identity.User{Active: true, MustChangePassword: true}, Caller{Guided: true}
	for name, tc := range map[string]struct {
		user   identity.User
		caller Caller
		shown  proof
		want   Step
		err    error
	}{
		"nothing shown":            {identity.User{Active: true}, page, proof{}, StepPassword, nil},
		"inactive, nothing shown":  {identity.User{}, page, proof{}, StepPassword, nil},
		"inactive":                 {identity.User{}, page, proof{password: true}, StepPassword, identity.ErrInactive},
		"second factor":            {identity.User{Active: true, SecondFactor: true, MustChangePassword: true}, page, proof{password: true}, StepPassword, identity.ErrSecondFactor},
		"password":                 {identity.User{Active: true}, page, proof{password: true}, StepDone, nil},
		"change due, on the page":  {due, page, proof{password: true}, StepNewPassword, nil},
		"change due, over the API": {due, Caller{}, proof{password: true}, StepDone, nil},
		"change made, on the page": {due, page, proof{password: true, newPassword: true}, StepDone, nil},
	} {
		if got, err := next(account{User: tc.user}, tc.caller, tc.shown); got != tc.want || !errors.Is(err, tc.err) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestOnlyAdvanceIssues(t *testing.T) {
	var issuers []string
	testkit.Must(t, filepath.WalkDir("..", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(path) != ".go" || strings.HasSuffix(path, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, 0)
		var inside string
		ast.Inspect(file, func(n ast.Node) bool {
			switch n := n.(type) {
			case *ast.FuncDecl:
				inside = n.Name.Name
			case *ast.SelectorExpr:
				if n.Sel.Name == "Sign" || n.Sel.Name == "Seal" {
					issuers = append(issuers, inside)
				}
			}
			return true
		})
		return err
	}))
	if got := slices.Compact(issuers); !slices.Equal(got, []string{"advance"}) {
		t.Errorf("tokens or tickets are made in %v", got)
	}
}
