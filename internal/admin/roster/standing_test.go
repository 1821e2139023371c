package roster

import (
	"fmt"
	"strings"
	"testing"

	"gsmauth/internal/identity"
)

func standingFile(header, values string) string {
	return "Username,FirstName," + header + "\na,A," + values + "\n"
}

func TestColumnsThatBarAUser(t *testing.T) {
	const entra = "Block sign in (Yes/No) [accountEnabled] Required"
	for _, tc := range []struct{ header, barred, active string }{
		{"Block sign in", "Yes", "No"},
		{entra, "Yes", "No"},
		{"Bloquear inicio de sesión (Sí/No) [accountEnabled] Obligatorio", "Sí", "No"},
		{"Block credential", "True", "False"},
		{"accountEnabled", "False", "True"},
		{"ENABLED", "f", "t"},
		{"Activo", "no", "sí"},
		{"is_disabled", "1", ""},
		{"Is account locked (Y/N)", "Y", "N"},
		{"LockedOut", "True", "NULL"},
		{"nsAccountLock", "TRUE", "FALSE"},
		{"Usuario bloqueado", "sí", "no"},
		{"Suspended", "suspended", "0"},
		{"Status [READ ONLY]", "Suspended", "Active"},
		{"New Status [UPLOAD ONLY]", "Archived", ""},
		{"user.status", "LOCKED_OUT", "ACTIVE"},
		{"Estado", "Baja", "Activo"},
		{"userAccountControl", "514", "512"},
		{"userAccountControl", "528", "66048"},
		{"deleted_at", "2024-03-01 10:00:00", ""},
		{"Soft deletion time stamp", "2024-03-01 10:00:00Z", "0001-01-01"},
		{"accountExpires", "132500000000000000", "9223372036854775807"},
		{"IsActive,Blocked", "1,yes", "1,no"},
		{"Blocked,IsActive", "no,0", ","},
		{"Enabled,Locked", "true,true", "true,false"},
		{"Status,Enabled", ",false", ",true"},
		{"Enabled,LockoutEnd", "false,2999-01-01", "true,"},
	} {
		for values, want := range map[string]bool{tc.barred: false, tc.active: true} {
			t.Run(tc.header+"="+values, func(t *testing.T) {
				list := mustRead(t, standingFile(tc.header, values), Options{})
				if row := list.Rows[0]; row.User.Active != want || list.Merge(identity.User{Active: true}, row).Active != want {
					t.Errorf("a new or updated user's Active is not %v", want)
				}
			})
		}
	}
}

func TestColumnsThatMayBarAUserAreAskedAbout(t *testing.T) {
	const asked = "this column may say that the user is barred"
	for _, tc := range []struct{ header, value, want string }{
		{"LockoutEnd", "2999-01-01", asked},
		{"Not active", "yes", asked},
		{"Active (0=yes)", "0", asked},
		{"Disabled in Active Directory", "x", asked},
		{"Anmeldung blockieren (Ja/Nein) [accountEnabled] Erforderlich", "Ja", asked},
		{"pwdAccountLockedTime", "000001010000Z", asked},
		{"Employment status", "Left", asked},
		{"状态", "1", asked},
		{"state", "blocked", asked},
		{"Notes", "Suspended", asked},
		{"State", "Suspended" + strings.Repeat(" ", 100), asked},
		{"State", "Disabled by admin", asked},
		{"State", "Bloqueado.", asked},
		{"Access", "No", asked},
		{"Offboarded", "Yes", asked},
		{"Fecha de cese", "2024-01-01", asked},
		{"Sync status", "Deleted", asked},
		{"Status", "0", `"0" is not a status`},
		{"Status", "STAGED", `"STAGED" is not a status`},
		{"Status", somePassword, "the value is not a status"},
		{"Status", "", "is empty, which may mean"},
		{"accountEnabled", "", "is empty, which may mean"},
		{"Blocked", "Active", `"Active" is not one of`},
		{"userAccountControl", "NORMAL", `"NORMAL" is not a number`},
		{"AccountExpirationDate", "2999-01-01", "is in the future"},
	} {
		t.Run(tc.header+"="+tc.value, func(t *testing.T) {
			file := standingFile(tc.header, tc.value)
			wantFaults(t, file, Options{}, fmt.Sprintf("line 2, %s: %s", quote(tc.header), tc.want))
			if !mustRead(t, file, Options{IgnoreColumns: []string{tc.header}}).Rows[0].User.Active {
				t.Error("an ignored column counted")
			}
		})
	}
	wantFaults(t, "Username,IsActive,LockoutEnd\na,1,\nb,1,x\nc,1,x\n", Options{}, `line 3, "LockoutEnd": `+asked)
	wantFaults(t, zipped(t, workbookParts(textRows("Username,Email,Blocked", "a,,yes", "b")+`<mergeCell ref="C2:C3"/>`)), Options{},
		`line 2, "Blocked": is merged down to line 3`)
	wantFaults(t, zipped(t, workbookParts(textRows("Username,Email,Enabled", "a"))), Options{}, `line 2, "Enabled": is empty`)
	wantFaults(t, zipped(t, workbookParts(textRows("Username,Email,Blocked")+`<row><c><v>1</v></c><c/><c t="e"><v>#N/A</v></c></row>`)), Options{},
		`line 2, "Blocked": `)
}

func TestColumnsThatBarNobodyAreSkipped(t *testing.T) {
	const header = "LockoutEnabled,TwoFactorEnabled,DirSyncEnabled,Password never expires,MFA status,Estado civil,Estado o provincia,State,Last active"
	if row := mustRead(t, standingFile(header, "1,0,False,True,Disabled,Casada,Jalisco,Baja California,2020-01-01"), Options{}).Rows[0]; !row.User.Active || row.Filled.Has(IsActive) {
		t.Errorf("got %+v", row)
	}
}

func TestWhatMakesAUserActiveAgain(t *testing.T) {
	for columns, want := range map[string]bool{
		"IsActive=true": true, "Enabled=true": false, "Block sign in=No": false, "Status=Active": false,
		"Disabled=": false, "Locked=no": false, "Deleted=0": false, "IsActive,Status=,Active": false,
	} {
		header, values, _ := strings.Cut(columns, "=")
		list := mustRead(t, standingFile(header, values), Options{})
		if got := list.Merge(identity.User{}, list.Rows[0]).Active; got != want {
			t.Errorf("%s: Active is %v", columns, got)
		}
	}
	list := mustRead(t, standingFile("Block sign in", "No"), Options{Map: []string{"Block sign in=Disabled"}})
	if !list.Merge(identity.User{}, list.Rows[0]).Active {
		t.Error("a mapped column did not")
	}
}
