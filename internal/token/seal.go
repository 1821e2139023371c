package token

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"gsmauth/internal/identity"
)

// Purpose names a key derived from the secret. What is made under one purpose is
// worthless under another, and as a token.
type Purpose string

// sealed is the stored form of claims: browsers keep it across releases.
type sealed struct {
	TokenID       string   `json:"j"`
	UserID        string   `json:"u"`
	CompanyID     string   `json:"c"`
	Profile       int32    `json:"r"`
	IssuedAt      int64    `json:"i"`
	ExpiresAt     int64    `json:"e"`
	PasswordStamp *int64   `json:"p"`
	Methods       []string `json:"m,omitempty"`
	ForFactors    bool     `json:"f,omitempty"`
}

// Seal returns claims as authenticated, but readable, text that is not a JWT.
func (s *Signer) Seal(purpose Purpose, c identity.Claims) identity.Secret {
	payload, _ := json.Marshal(sealed{ // text and numbers always marshal
		c.TokenID, c.UserID, c.CompanyID, c.Profile, c.IssuedAt.UnixMilli(), c.ExpiresAt.UnixMilli(), c.PasswordStamp, c.Methods, c.ForFactors,
	})
	return identity.Secret(base64.RawURLEncoding.EncodeToString(append(s.Tag(purpose, payload), payload...)))
}

// maxSealed is all that a browser keeps of a cookie.
const maxSealed = 4096

// Unseal returns unexpired claims sealed for purpose, or an error that wraps identity.ErrToken.
func (s *Signer) Unseal(purpose Purpose, text identity.Secret) (identity.Claims, error) {
	if len(text) > maxSealed {
		return identity.Claims{}, identity.ErrToken
	}
	raw, err := base64.RawURLEncoding.DecodeString(string(text))
	if err != nil || len(raw) < sha256.Size {
		return identity.Claims{}, identity.ErrToken
	}
	given, payload := raw[:sha256.Size], raw[sha256.Size:]
	var c sealed
	if !slices.ContainsFunc(s.secrets, func(secret []byte) bool { return hmac.Equal(given, tag(secret, purpose, payload)) }) ||
		json.Unmarshal(payload, &c) != nil {
		return identity.Claims{}, identity.ErrToken
	}
	if time.Now().UnixMilli() >= c.ExpiresAt {
		return identity.Claims{}, fmt.Errorf("%w: it has expired", identity.ErrToken)
	}
	return identity.Claims{
		TokenID: c.TokenID, UserID: c.UserID, CompanyID: c.CompanyID, Profile: c.Profile,
		IssuedAt: time.UnixMilli(c.IssuedAt), ExpiresAt: time.UnixMilli(c.ExpiresAt), PasswordStamp: c.PasswordStamp,
		Methods: c.Methods, ForFactors: c.ForFactors,
	}, nil
}

// Tag is a digest of message that only holders of the secret can compute.
func (s *Signer) Tag(purpose Purpose, message []byte) []byte {
	return tag(s.secrets[0], purpose, message)
}

// tag derives its key from a label with a space in it, which no JWT's signed text has.
func tag(secret []byte, purpose Purpose, message []byte) []byte {
	return mac(mac(secret, []byte("gsmauth "+purpose)), message)
}

func mac(key, message []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(message)
	return h.Sum(nil)
}
