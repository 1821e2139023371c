package auth

import "testing"

func TestAbandonedHashingCountsAgainstTheCallerAlone(t *testing.T) {
	th := newTestThrottle()
	device, name := allowance{ofDevice, anAccount.key, "d"}, allowance{ofUnknownName, anAddress.key, "n"}
	repeat(t, defaults.AddressFailures, th, abandoned, anAccount, name, anAddress)
	repeat(t, defaults.Failures, th, abandoned, device)
	if try(t, th, unjudged, anAddress) == 0 || try(t, th, unjudged, device) == 0 {
		t.Error("the caller is not blocked")
	}
	repeat(t, defaults.Failures, th, failed, anAccount, name)
}
