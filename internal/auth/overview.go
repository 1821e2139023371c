package auth

import (
	"context"

	"gsmauth/internal/factor"
	"gsmauth/internal/identity"
)

// Overview is what a screen about second factors shows.
type Overview struct {
	Principal
	Step Step
	// Factors have no Data.
	Factors identity.Factors
	// PasskeyOptions, unless "", is the JSON with which to use a passkey at StepCode, or to make one at a later step.
	PasskeyOptions        string
	MayEnrol, MayRemember bool
}

// Overview describes the holder of the ticket, at one of steps, or with no steps that of the token. It fails as Verify does.
func (s *Service) Overview(ctx context.Context, by Held, steps ...Step) (Overview, error) {
	h, err := s.holderOf(ctx, by, steps)
	if err != nil {
		return Overview{}, err
	}
	o := Overview{Principal: h.principal(h.shown), Step: h.step, MayEnrol: s.MayEnrol(h.CompanyID), MayRemember: s.remembers(h.shown)}
	for _, f := range h.User.Factors.Of(identity.Checkable...) {
		f.Data = ""
		o.Factors = append(o.Factors, f)
	}
	switch site := s.opts.Passkeys; {
	case site.Host == "":
	case h.step == StepCode && o.Factors.Of(identity.Passkey) != nil:
		o.PasskeyOptions = site.RequestOptions(s.challenge(h.account), h.User.Factors)
	case o.MayEnrol && (h.step == StepEnrol || h.step == StepFactors):
		o.PasskeyOptions = site.CreationOptions(s.challenge(h.account), h.CompanyID, h.User, h.User.Username+" · "+s.issuer(h.account))
	}
	return o, nil
}

// MayEnrol says whether the policy lets a company's users add factors.
func (s *Service) MayEnrol(company string) bool {
	return s.opts.SecondFactor.For(company).Level != factor.Off
}

func (s *Service) rule(a account) factor.Rule { return s.opts.SecondFactor.For(a.CompanyID) }
