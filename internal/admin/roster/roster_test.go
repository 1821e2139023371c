package roster

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"gsmauth/internal/identity"
)

const (
	someHash     = "AQAAAAIAAYagAAAAEDAxMjM0NTY3ODlhYmNkZWYgYEf0/4hv1vxLQl6HiRAbC7BBaEK5zANkunSFYPPiXA=="
	someID       = "6f9619ff-8b86-d011-b42d-00c04fc964ff"
	somePassword = " granite <kettle> & señal "
)

// twoUsers is what every sample file holds.
func twoUsers() []Row {
	const always = Username | FirstName | LastName | IDProfile | IsActive
	return []Row{{
		Filled: always | IDUser | Email | Location | PasswordHash | LastSessionDate,
		User: identity.User{
			ID: someID, Username: "jmuñoz", FirstName: "José", LastName: new("Muñoz"), FullName: new("José Muñoz"),
			Email: new("jose@example.com"), Location: new(`Bogotá, norte; "B"`), Profile: 2, Active: true,
			PasswordHash: someHash, LastSession: time.Date(2026, 1, 31, 14, 5, 9, 123e6, time.UTC),
		},
	}, {
		Filled:   always | Password,
		User:     identity.User{Username: "007", FirstName: "Zoë", LastName: new("Null"), FullName: new("Zoë Null"), Profile: 3},
		Password: somePassword,
	}}
}

func mustRead(t testing.TB, file string, options Options) *List {
	t.Helper()
	list, err := Read(strings.NewReader(file), options)
	if err != nil {
		t.Fatal(err)
	}
	if problems := list.Problems(); len(problems) > 0 {
		t.Fatal(problems)
	}
	return list
}

func wantTwoUsers(t *testing.T, list *List) {
	t.Helper()
	var got []Row
	for _, row := range list.Rows {
		got = append(got, Row{Filled: row.Filled, User: row.User, Password: row.Password})
	}
	if want := twoUsers(); !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

// wantFaults checks that the file's error, or else its problems, begin as given.
func wantFaults(t *testing.T, file string, options Options, want ...string) {
	t.Helper()
	var got []string
	if list, err := Read(strings.NewReader(file), options); err != nil {
		got = []string{err.Error()}
	} else {
		for _, problem := range list.Problems() {
			got = append(got, problem.String())
		}
	}
	if len(got) != len(want) {
		t.Fatalf("got %q, want %q", got, want)
	}
	for i, fault := range got {
		if !strings.HasPrefix(fault, want[i]) {
			t.Errorf("got %q, want %q…", fault, want[i])
		}
		if strings.Contains(fault, "kettle") || strings.Contains(fault, someHash[20:40]) {
			t.Errorf("%q shows a secret", fault)
		}
	}
}

func TestEveryProblemIsReported(t *testing.T) {
	wantFaults(t, "Username,FirstName,IdUser,IdProfile,IsActive,Password,PasswordHash\n"+
		"josé,A,"+someID+",1,1,,\n"+
		" JOSÉ,A,{"+strings.ToUpper(someID)+"},1,1,,\n"+
		",A,12,2.000,maybe,,\n"+
		"b,"+strings.Repeat("😀", 51)+",,2147483648,"+somePassword+",,\n"+
		"c,A,,1,1,"+somePassword+","+someHash+"\n"+
		"d,A,,1,1,,"+somePassword+"\n"+
		"e,A,,1,1,kettle,"+"\n"+
		"f,Wilhelmina,,1,1,wilhelmina-acme-77,\n"+
		"g\u200bh,\x1b[2J,,1,\x1b[2J,kettle\tand a tab,"+someHash[:40]+"\n"+
		"1.23457E+15,#¿NOMBRE?,,1,1,,\n",
		Options{CompanyID: "ACME"},
		"line 3, IdUser: the same id is on line 2",
		"line 3, Username: the same name is on line 2",
		"line 4, IdUser: is not a GUID",
		`line 4, IdProfile: "2.000" is not a whole number`,
		`line 4, IsActive: "maybe" is not one of`,
		"line 4, Username: is empty",
		"line 5, FirstName: has 102 characters, and the column holds 100",
		"line 5, IdProfile: the value is not a whole number",
		"line 5, IsActive: the value is not one of",
		"line 6, Password: the row has a PasswordHash too",
		"line 7, PasswordHash: unusable password hash",
		"line 8, Password: the password is too short",
		"line 9, Password: the password is mostly the name",
		"line 10, Username: has the invisible character U+200B",
		"line 10, FirstName: has the invisible character U+001B",
		`line 10, IsActive: "\x1b[2J" is not one of`,
		"line 10, Password: has a line break, a tab",
		"line 10, PasswordHash: unusable password hash",
		"line 10, Password: the row has a PasswordHash too",
		"line 11, Username: the spreadsheet has turned this value",
		"line 11, FirstName: the spreadsheet has turned this value",
	)
}

func TestCallerAddsProblemsInOrder(t *testing.T) {
	list, err := Read(strings.NewReader("Username,IsActive\na,1\nb,2\n"), Options{})
	if err != nil || len(list.Rows) != 2 {
		t.Fatal(list, err)
	}
	list.Reject(list.Rows[0].Line, Password|PasswordHash, "a new user needs one")
	if got := list.Problems(); len(got) != 2 || got[0].String() != "line 2, Password or PasswordHash: a new user needs one" {
		t.Errorf("problems: %v", got)
	}
}

func TestUnknownColumns(t *testing.T) {
	for header, meant := range map[string]Column{
		"IsActve": IsActive, "Clave": Password, "Pasword": Password, "Email (work)": Email, "Profile": IDProfile, "Role": IDProfile,
	} {
		file := "Username,FirstName," + header + "\na,A,0\n"
		wantFaults(t, file, Options{}, fmt.Sprintf("line 1, %q: unknown column: rename it if it means %s,", header, meant))
		if list := mustRead(t, file, Options{IgnoreColumns: []string{strings.ToUpper(header)}}); len(list.Notes) > 0 {
			t.Errorf("notes on an ignored column: %q", list.Notes)
		}
	}
	list := mustRead(t, "Username,IsActive,CreatedAt,Status\na,0,x,y\n", Options{})
	if len(list.Notes) != 2 || !strings.Contains(list.Notes[0], `"CreatedAt"`) || list.Columns != Username|IsActive {
		t.Errorf("columns %v, notes %q", list.Columns, list.Notes)
	}
	if list := mustRead(t, "Username,IdUser\na,12\n", Options{IgnoreColumns: []string{"IdUser"}}); list.Columns != Username {
		t.Errorf("columns %v", list.Columns)
	}
}

func TestMerge(t *testing.T) {
	stored := twoUsers()[0].User
	stored.Active = false
	for file, change := range map[string]func(*identity.User){
		"Username,FirstName,IsActive,IdProfile,PasswordHash,LastSessionDate\nJMUÑOZ,,,,,": func(*identity.User) {},
		"Username,LastSessionDate\njmuñoz,2025-01-01":                                     func(*identity.User) {},
		"Username,Email,Department\njmuñoz,,Sales":                                        func(u *identity.User) { u.Email, u.Department = nil, new("Sales") },
		"Username,FirstName\njmuñoz,Pepe":                                                 func(u *identity.User) { u.FirstName, u.FullName = "Pepe", new("Pepe Muñoz") },
		"Username,FullName\njmuñoz,Dr Muñoz":                                              func(u *identity.User) { u.FullName = new("Dr Muñoz") },
		"Username,IsActive,IdProfile,PasswordChangeRequired\njmuñoz,1,0,1":                func(u *identity.User) { u.Active, u.Profile, u.MustChangePassword = true, 0, true },
	} {
		want := stored
		change(&want)
		list := mustRead(t, file, Options{})
		if got := list.Merge(stored, list.Rows[0]); !reflect.DeepEqual(got, want) {
			t.Errorf("%q:\ngot  %+v\nwant %+v", file, got, want)
		}
	}
	stored.FullName = new("Dr Muñoz")
	for file, want := range map[string]string{"Username,FirstName\nj,Pepe": "Dr Muñoz", "Username,FullName\nj,": "José Muñoz"} {
		list := mustRead(t, file, Options{})
		if got := *list.Merge(stored, list.Rows[0]).FullName; got != want {
			t.Errorf("%q: FullName %q, want %q", file, got, want)
		}
	}
}

func TestJoinNamesFitsItsColumn(t *testing.T) {
	first := strings.Repeat("a", 100)
	if got := JoinNames(identity.User{FirstName: first, LastName: new(strings.Repeat("😀", 50))}); got != first+" "+strings.Repeat("😀", 49) {
		t.Errorf("got %q", got)
	}
}

func TestDates(t *testing.T) {
	for _, tc := range []struct{ text, order, want string }{
		{"2026-01-31 14:05:09.1234567", "", "2026-01-31T14:05:09.1234567Z"},
		{"2026-01-31T14:05:09.123456Z", "", "2026-01-31T14:05:09.123456Z"},
		{"2026-01-31 14:05:09.0000000 -05:00", "", "2026-01-31T19:05:09Z"},
		{"2026-01-31 14:05:09+01", "", "2026-01-31T13:05:09Z"},
		{"2026/02/01", dayFirst, "2026-02-01T00:00:00Z"},
		{"31/01/2026 2:05 p.\u00a0m.", "", "2026-01-31T14:05:00Z"},
		{"1/31/2026 12:05:09 AM", "", "2026-01-31T00:05:09Z"},
		{"01/02/2026 9:05", dayFirst, "2026-02-01T09:05:00Z"},
		{"01/02/2026", monthFirst, "2026-01-02T00:00:00Z"},
		{"0001-01-01 00:00:00.0000000", "", "0001-01-01T00:00:00Z"},
	} {
		row := mustRead(t, "Username,PasswordUpdateDate\na,"+tc.text, Options{DateOrder: tc.order}).Rows[0]
		if got := row.User.PasswordUpdated.Format(time.RFC3339Nano); got != tc.want {
			t.Errorf("%q gave %s, want %s", tc.text, got, tc.want)
		}
	}
	const header, fault = "Username,LastSessionDate\na,", "line 2, LastSessionDate: "
	for _, text := range []string{"2026-02-30", "31/01/26", "05:09.1", "46053", "2026-01-31 25:00", "13/13/2026"} {
		wantFaults(t, header+text, Options{}, fault+"is not a date")
	}
	wantFaults(t, header+"01/02/2026", Options{}, fault+"01/02/2026 may have the day or the month first")
	wantFaults(t, header+"31/01/2026", Options{DateOrder: monthFirst}, fault+"is not a date")
	wantFaults(t, header+"1700-01-01", Options{}, fault+"is not between")
	wantFaults(t, header, Options{DateOrder: "ymd"}, "--date-order must be")
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func TestSizeLimits(t *testing.T) {
	file, err := os.Create(filepath.Join(t.TempDir(), "large.csv"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if err := file.Truncate(maxFileBytes + 1); err != nil {
		t.Fatal(err)
	}
	for _, r := range []io.Reader{file, endless{}} {
		if _, err := Read(r, Options{}); err == nil || !strings.Contains(err.Error(), "larger than 64 MiB") {
			t.Errorf("%T: %v", r, err)
		}
	}
	const header = "Username,Email\n"
	wantFaults(t, header+strings.Repeat("a\n", maxRows+1), Options{}, "the file has more than 200000 rows")
	wantFaults(t, header+strings.Repeat("a", maxRowBytes+1), Options{}, "line 2 is longer than 64 KiB")
	wantFaults(t, header+"a,"+strings.Repeat("a", 3000), Options{}, "line 2, Email: is far too long")
	wantFaults(t, header+strings.Repeat("a,", 300), Options{}, "line 2: has more than 256 columns")
}

func BenchmarkRead(b *testing.B) {
	for _, count := range []int{10_000, 100_000} {
		lines := []string{"IdUser,Username,FirstName,LastName,Email,IdProfile,IsActive,PasswordHash,LastSessionDate"}
		for i := range count {
			lines = append(lines, fmt.Sprintf("%s,user%d,María,Peña,user%[2]d@example.com,2,1,%s,2026-01-31 14:05:09", identity.NewGUID(), i, someHash))
		}
		for _, file := range []struct{ format, content string }{
			{"csv", strings.Join(lines, "\n")},
			{"xlsx", zipped(b, workbookParts(textRows(lines...)))},
		} {
			b.Run(fmt.Sprintf("%s/%d", file.format, count), func(b *testing.B) {
				for b.Loop() {
					mustRead(b, file.content, Options{})
				}
				b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*count), "µs/row")
			})
		}
	}
}
