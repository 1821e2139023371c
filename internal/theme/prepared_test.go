package theme

import (
	"strings"
	"testing"
)

func TestOnlyAChangedThemeIsPreparedAgain(t *testing.T) {
	text := `{"meta":{"name":"A","logo":"data:image/png;base64,` + strings.Repeat("A", 10_000) + `"}}`
	first := None.Update(&text)
	if first.Name != "A" || first.Size() < 20_000 {
		t.Errorf("got %q, of %d bytes", first.Name, first.Size())
	}
	if first.Update(new(strings.Clone(text))) != first {
		t.Error("the same text was prepared again")
	}
	if got := first.Update(new(strings.Replace(text, `"A"`, `"B"`, 1))).Name; got != "B" || first.Name != "A" {
		t.Errorf("after a change the names are %q and %q", first.Name, got)
	}
	if first.Update(nil) != None || string(None.Update(new("")).JSON) != `""` {
		t.Error("no theme and an empty one are confused")
	}
}

func TestALogosHostIsNoLongerThanAHostCanBe(t *testing.T) {
	text := `{"meta":{"logo":"https://` + strings.Repeat("a.", 1000) + `test/logo.png"}}`
	if Parse(text).LogoSource != "" || Check(text) == nil {
		t.Error("it would go into a header of every reply")
	}
}
