package roster

import "testing"

func TestMapAndSet(t *testing.T) {
	list := mustRead(t, "Liste\nPost;Vorname;a=b;Perfil\na@x.test;Ana;Norte;Jefa\n", Options{
		Map: []string{"POST=username", "Post=Email", " Vorname = First name", "a=b=Location"},
		Set: []string{"IdProfile=2", "department=a=b", "PasswordChangeRequired=yes"},
	})
	u := list.Rows[0].User
	if u.Username != "a@x.test" || *u.Email != u.Username || u.FirstName != "Ana" || *u.Location != "Norte" ||
		u.Profile != 2 || *u.Department != "a=b" || !u.MustChangePassword || list.Rows[0].Filled != list.Columns {
		t.Errorf("columns %v, row %+v", list.Columns, list.Rows[0])
	}
	if row := mustRead(t, "Username\na\n", Options{Set: []string{"IsActive=no"}}).Rows[0]; row.User.Active || !row.Filled.Has(IsActive) {
		t.Errorf("got %+v", row)
	}
	if row := mustRead(t, standingFile("Blocked", "yes"), Options{Set: []string{"IsActive=yes"}}).Rows[0]; row.User.Active {
		t.Error("--set let in a user whom the file bars")
	}
	if row := mustRead(t, standingFile("Password", someHash), Options{Map: []string{"Password=PasswordHash"}}).Rows[0]; row.User.PasswordHash != someHash || row.Password != "" {
		t.Errorf("got %+v", row)
	}
}

func TestWrongMapOrSet(t *testing.T) {
	const file = "Username,Staff,Note,Note,Contraseña,Email\na,b,,,,\n"
	for _, tc := range []struct {
		options Options
		want    string
	}{
		{Options{Map: []string{"Staff"}}, "--map takes HEADER=COLUMN"},
		{Options{Map: []string{"Email"}}, "--map takes HEADER=COLUMN"},
		{Options{Map: []string{"Username=kettle"}}, "--map takes HEADER=COLUMN"},
		{Options{Map: []string{"Stuff=Location"}}, `--map names "Stuff", but the header on line 1 has only "Username", "Staff"`},
		{Options{Map: []string{"Note=Location"}}, `--map names "Note", which the header has twice`},
		{Options{Map: []string{"Staff=Location", "Email=Location"}}, "--map gives Location twice"},
		{Options{Map: []string{"Staff=Username"}}, "line 1, Username: the file has this column, and --map or --set gives it too"},
		{Options{Map: []string{"Contraseña=Location"}}, `--map would read "Contraseña", which holds passwords`},
		{Options{Map: []string{"Staff=Password", "Staff=Location"}}, `--map would read "Staff", which holds passwords`},
		{Options{Map: []string{"Staff=IsActive", "Staff=Disabled"}}, `--map gives "Staff" as both`},
		{Options{Map: []string{"Staff=Location"}, IgnoreColumns: []string{"staff"}}, "both --map and --ignore-column"},
		{Options{Map: []string{"Staff=Location"}, Set: []string{"Location=x"}}, "both --map and --set"},
		{Options{Set: []string{"Password=granite kettle under moon"}}, "--set takes no password"},
		{Options{Set: []string{"contraseña=kettle"}}, "--set takes no password"},
		{Options{Set: []string{"PasswordHash=" + someHash}}, "--set takes no password"},
		{Options{Set: []string{"Pasword=kettle"}}, "--set takes COLUMN=VALUE"},
		{Options{Set: []string{"kettle"}}, "--set takes COLUMN=VALUE"},
		{Options{Set: []string{"Username=a"}}, "--set takes COLUMN=VALUE"},
		{Options{Set: []string{"IdProfile="}}, "--set IdProfile has no value"},
		{Options{Set: []string{"IdProfile=granite kettle"}}, "--set IdProfile: the value is not a whole number"},
		{Options{Set: []string{"IdProfile=1", "idprofile=2"}}, "--set gives IdProfile twice"},
		{Options{Set: []string{"Email=a@x.test"}}, "line 1, Email: the file has this column, and --map or --set gives it too"},
	} {
		wantFaults(t, file, tc.options, tc.want)
	}
}

func TestMapKeepsAColumnsSense(t *testing.T) {
	for _, tc := range []struct{ header, right, wrong, barred, active string }{
		{"Block sign in", disabled, "IsActive", "Yes", "No"},
		{"サインイン [accountEnabled] 必須", disabled, "IsActive", "Yes", "No"},
		{"Blocked by HR", disabled, "IsActive", "1", ""},
		{"Not active", disabled, "IsActive", "1", "0"},
		{"IsNotBlocked", "IsActive", disabled, "0", "1"},
		{"Alumno activo", "IsActive", disabled, "no", "sí"},
		{"userAccountControl", "IsActive", "", "514", "512"},
		{"Status", "IsActive", "", "0", "1"},
		{"Status", disabled, "", "1", "0"},
	} {
		for value, want := range map[string]bool{tc.barred: false, tc.active: true} {
			if got := mustRead(t, standingFile(tc.header, value), Options{Map: []string{tc.header + "=" + tc.right}}).Rows[0].User.Active; got != want {
				t.Errorf("%s=%s: Active is %v", tc.header, value, got)
			}
		}
		if tc.wrong != "" {
			wantFaults(t, standingFile(tc.header, tc.barred), Options{Map: []string{tc.header + "=" + tc.wrong}}, "--map would turn around the sense")
		}
	}
	wantFaults(t, standingFile("OK", ""), Options{Map: []string{"OK=IsActive"}}, `line 2, "OK": is empty`)
}

func TestSuggestionsAreSafeToPaste(t *testing.T) {
	for title, want := range map[string]string{"Nom d'usage": "nomdusage", "a\x1b[2Jb": "a2jb", "$(a) b": "$(a) b", "'": "HEADER"} {
		if got := mapOption(newHeading(title), "Email"); got != "--map '"+want+"=Email'" {
			t.Errorf("%q gave %s", title, got)
		}
	}
}
