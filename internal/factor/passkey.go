package factor

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/protocol/webauthncose"

	"gsmauth/internal/identity"
)

// Site is the one origin for which passkeys are made, and its host. The zero value has none.
type Site struct{ Origin, Host string }

// CeremonyTime is how long a challenge is good for.
const CeremonyTime = 10 * time.Minute

var (
	b64 = base64.RawURLEncoding

	algorithms = []protocol.CredentialParameter{
		{Type: protocol.PublicKeyCredentialType, Algorithm: webauthncose.AlgES256},
		{Type: protocol.PublicKeyCredentialType, Algorithm: webauthncose.AlgEdDSA},
		{Type: protocol.PublicKeyCredentialType, Algorithm: webauthncose.AlgRS256},
	}
)

// handle is what an authenticator keeps of a passkey's owner, and a stored format: a digest
// of the user's id, and then the company if that fits.
func handle(company, userID string) []byte {
	const longest = 64
	sum := sha256.Sum256([]byte(company + "\x00" + userID))
	if len(company) > longest-digestSize {
		return sum[:digestSize]
	}
	return append(sum[:digestSize], company...)
}

const digestSize = 12

// passkeyID is the ID of a credential's factor.
func passkeyID(credential []byte) string {
	sum := sha256.Sum256(credential)
	return hex.EncodeToString(sum[:])
}

// verifiedMark ends the Data of a passkey whose authenticator verified its user when it was made.
// Otherwise whoever finds the authenticator may be the first to give it a PIN.
const verifiedMark = ".uv"

// readPasskey parts a passkey's Data.
func readPasskey(f identity.Factor) (credential, publicKey []byte) {
	first, second, _ := strings.Cut(strings.TrimSuffix(string(f.Data), verifiedMark), ".")
	credential, _ = b64.DecodeString(first) // what is damaged matches nothing
	publicKey, _ = b64.DecodeString(second)
	return credential, publicKey
}

func descriptors(factors identity.Factors) (list []protocol.CredentialDescriptor) {
	for _, f := range factors.Of(identity.Passkey) {
		credential, _ := readPasskey(f)
		list = append(list, protocol.CredentialDescriptor{Type: protocol.PublicKeyCredentialType, CredentialID: credential})
	}
	return list
}

// CreationOptions is the JSON for navigator.credentials.create. label is how the browser lists the passkey.
func (s Site) CreationOptions(challenge []byte, company string, user identity.User, label string) string {
	text, _ := json.Marshal(protocol.PublicKeyCredentialCreationOptions{ // which always marshals
		RelyingParty: protocol.RelyingPartyEntity{ID: s.Host, CredentialEntity: protocol.CredentialEntity{Name: s.Host}},
		User: protocol.UserEntity{
			ID: b64.EncodeToString(handle(company, user.ID)), DisplayName: label, CredentialEntity: protocol.CredentialEntity{Name: label},
		},
		Challenge: challenge, Parameters: algorithms, CredentialExcludeList: descriptors(user.Factors),
		AuthenticatorSelection: protocol.AuthenticatorSelection{ResidentKey: protocol.ResidentKeyRequirementPreferred, UserVerification: protocol.VerificationPreferred},
	})
	return string(text)
}

// RequestOptions is the JSON for navigator.credentials.get: for one of factors or, with none, for any
// passkey whose authenticator verifies its user.
func (s Site) RequestOptions(challenge []byte, factors identity.Factors) string {
	options := protocol.PublicKeyCredentialRequestOptions{
		Challenge: challenge, RelyingPartyID: s.Host, AllowedCredentials: descriptors(factors), UserVerification: protocol.VerificationRequired,
	}
	if options.AllowedCredentials != nil {
		options.UserVerification = protocol.VerificationDiscouraged
	}
	text, _ := json.Marshal(options) // which always marshals
	return string(text)
}

// refusal drops the library's details, which quote the browser's text.
func refusal(why string) error { return fmt.Errorf("%w: %s", identity.ErrPasskey, why) }

// maxPasskeyData is the width of its column.
const maxPasskeyData = 4000

// Registration is a new passkey, and the challenge that it answers.
type Registration struct {
	identity.Factor
	Challenge []byte
	// Synced says that the key may leave its authenticator.
	Synced bool
}

// Register checks a browser's answer to CreationOptions, all but its challenge.
// It asks for no attestation, and trusts none.
func (s Site) Register(response []byte, userID string) (f Registration, _ error) {
	parsed, err := protocol.ParseCredentialCreationResponseBytes(response)
	if err != nil {
		return f, refusal("the answer cannot be read")
	}
	made, sent := parsed.Response.AttestationObject.AuthData, parsed.Response.CollectedClientData.Challenge
	if _, err = parsed.Verify(sent, s.Host, []string{s.Origin}, nil, nil, protocol.TopOriginExplicitVerificationMode, false, false, true,
		nil, algorithms, protocol.AttestationPolicy{}, protocol.SignaturePolicy{}); err != nil {
		return f, refusal("it is not a good answer for GSMAUTH_PUBLIC_URL")
	}
	f.Factor, f.Synced = newFactor(userID, identity.Passkey), made.Flags.HasBackupEligible()
	f.ID, f.Counter = passkeyID(made.AttData.CredentialID), int64(made.Counter)
	f.Data = identity.Secret(b64.EncodeToString(made.AttData.CredentialID) + "." + b64.EncodeToString(made.AttData.CredentialPublicKey))
	if made.Flags.HasUserVerified() {
		f.Data += verifiedMark
	}
	if _, err = webauthncose.ParsePublicKey(made.AttData.CredentialPublicKey); err != nil || len(f.Data) > maxPasskeyData {
		return f, refusal("its key is not usable")
	}
	f.Challenge, _ = b64.DecodeString(sent) // the caller refuses what is cut short
	return f, nil
}

// Assertion is a browser's answer to RequestOptions. Nothing in it is to be believed before Check.
type Assertion struct {
	// FactorID names the passkey. Company is its owner's, if the authenticator says.
	FactorID, Company string
	Challenge         []byte
	Synced            bool

	parsed *protocol.ParsedCredentialAssertionData
}

// ParseAssertion fails with an error that wraps identity.ErrPasskey, as Check does.
func ParseAssertion(response []byte) (Assertion, error) {
	parsed, err := protocol.ParseCredentialRequestResponseBytes(response)
	if err != nil {
		return Assertion{}, refusal("the answer cannot be read")
	}
	flags, owner := parsed.Response.AuthenticatorData.Flags, parsed.Response.UserHandle
	challenge, _ := b64.DecodeString(parsed.Response.CollectedClientData.Challenge) // the caller refuses what is cut short
	return Assertion{
		FactorID: passkeyID(parsed.RawID), Company: string(owner[min(len(owner), digestSize):]), Challenge: challenge,
		Synced: flags.HasBackupEligible(), parsed: parsed,
	}, nil
}

// IsOf says whether the authenticator named this owner.
func (a Assertion) IsOf(company, userID string) bool {
	return bytes.Equal(a.parsed.Response.UserHandle, handle(company, userID))
}

// Check finds the factor that signed a, for this site. The challenge is the caller's to check.
// verified says that the authenticator checked its owner's PIN or fingerprint.
func (s Site) Check(a Assertion, factors identity.Factors) (_ Use, verified bool, _ error) {
	found := factors.Of(identity.Passkey).WithID(a.FactorID)
	if found == nil {
		return Use{}, false, refusal("it is not the user's")
	}
	_, publicKey := readPasskey(found[0])
	if a.parsed.Verify(b64.EncodeToString(a.Challenge), s.Host, "", []string{s.Origin}, nil, nil, protocol.TopOriginExplicitVerificationMode,
		false, false, true, publicKey, protocol.SignaturePolicy{}) != nil {
		return Use{}, false, refusal("it is not a good signature for GSMAUTH_PUBLIC_URL")
	}
	use := Use{found[0], found[0]}
	use.After.Counter, use.After.Used = int64(a.parsed.Response.AuthenticatorData.Counter), time.Now()
	if use.Before.Counter != 0 && use.After.Counter <= use.Before.Counter { // synced keys never count
		return Use{}, false, refusal("its counter has gone back, so it may have been copied")
	}
	return use, a.parsed.Response.AuthenticatorData.Flags.HasUserVerified() && strings.HasSuffix(string(found[0].Data), verifiedMark), nil
}
