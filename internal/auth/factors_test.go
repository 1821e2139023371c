package auth

import (
	"context"
	"errors"
	"testing"
	"time"

	"gsmauth/internal/factor"
	"gsmauth/internal/identity"
	"gsmauth/test/testkit"
)

// racing is a rig that runs something in the middle of a write of factors.
type racing struct {
	*rig
	inSpend, inEdit func()
}

func (r *racing) SpendFactor(context.Context, string, factor.Use) error {
	run := r.inSpend
	r.inSpend = func() {}
	run()
	return nil
}

func (r *racing) EditFactors(context.Context, string, identity.FactorEdit) error {
	r.inEdit()
	return nil
}

func TestNoSignInOutlivesTheRemovalThatItRaced(t *testing.T) {
	for _, order := range []string{"sign-in within removal", "removal within sign-in"} {
		r := &racing{rig: newRig(t), inSpend: func() {}, inEdit: func() {}}
		codes, factors := factor.NewRecoveryCodes(r.user.ID)
		factors = append(factors, identity.Factor{ID: "phone", Kind: identity.Authenticator})
		r.opts.Directory, r.user.Factors = r, factors
		proof := Credentials{Company: "ACME", Username: "ana", Password: oldPassword, Code: codes[0]}
		signIn := func() identity.Secret {
			p, err := r.Login(t.Context(), r.caller, proof)
			testkit.Must(t, err)
			return p.Token
		}
		var thief identity.Secret
		owner := signIn()
		remove := func() {
			p, err := r.RemoveAuthenticators(t.Context(), r.caller, owner, proof)
			testkit.Must(t, err)
			owner = p.Token
		}
		if order == "sign-in within removal" {
			r.inEdit = func() { time.Sleep(2 * time.Millisecond); thief = signIn() }
			remove()
		} else {
			r.inSpend = remove
			thief = signIn()
		}
		_, ownerErr := r.Service.Verify(t.Context(), owner)
		if _, err := r.Service.Verify(t.Context(), thief); !errors.Is(err, errRevoked) || ownerErr != nil {
			t.Errorf("%s: the thief gets %v, and the owner %v", order, err, ownerErr)
		}
	}
}
