package roster

import (
	"fmt"
	"strings"
	"testing"
)

func TestOtherNamesOfColumns(t *testing.T) {
	const secret = "granite kettle under moon"
	for name, tc := range map[string]struct {
		file    string
		columns Column // besides Username, FirstName and LastName
	}{
		"Spanish":       {"Usuario,Nombre,Apellidos,Perfil,Contraseña\nana@x.test,Ana,Ruiz,2," + secret, IDProfile | Password},
		"under a title": {"Usuario:,jefe,Perfil:,todos\n\nCorreo electrónico,Sede,Departamento,Teléfono,Nombre de usuario,Nombres,Apellido,Cargo\n,,,,ana@x.test,Ana,Ruiz,", Email | Location | Department},
		"Entra": {"version:v1.0\nName [displayName] Required,User name [userPrincipalName] Required,Initial password [passwordProfile] Required," +
			"First name [givenName],Last name [surname],Usage location [usageLocation],State or province [state],Office [physicalDeliveryOfficeName]\n" +
			"Ana Ruiz,ana@x.test," + secret + ",Ana,Ruiz,CO,Huila,Norte", FullName | Password | Location},
		"Microsoft 365": {"Display name,DirSyncEnabled,User principal name,Object Id,First name,Last name\nAna Ruiz,False,ana@x.test,1,Ana,Ruiz", FullName},
		"Google": {"First Name [Required],Last Name [Required],Email Address [Required],Password [Required],Password Hash Function [UPLOAD ONLY]," +
			"New Primary Email [UPLOAD ONLY],Recovery Email,Change Password at Next Sign-In\nAna,Ruiz,ana@x.test," + secret + ",,,b@x.test,True", Email | Password | PasswordChangeRequired},
		"Active Directory": {"#TYPE ADUser\nGivenName,Name,SamAccountName,Surname,mail,EmailAddress\nAna,Ana Ruiz,ana@x.test,Ruiz,a@x.test,a@x.test", FullName | Email},
		"Okta":             {"login,firstName,lastName,email,displayName,profileUrl,secondEmail,state\nana@x.test,Ana,Ruiz,a@x.test,Ana Ruiz,,b@x.test,Huila", Email | FullName},
		"Keycloak":         {"USERNAME,FIRST_NAME,LAST_NAME,EMAIL,EMAIL_VERIFIED,ENABLED\nana@x.test,Ana,Ruiz,a@x.test,t,t", Email},
		"Auth0":            {"username,given_name,family_name,nickname,blocked\nana@x.test,Ana,Ruiz,Anita,", 0},
		"LDAP":             {"dn,uid,cn,givenName,sn,mail,userPassword\nx,ana@x.test,Ana Ruiz,Ana,Ruiz,a@x.test,{SSHA}0123456789abcdef", Email},
	} {
		for format, file := range map[string]string{"csv": tc.file, "xlsx": zipped(t, workbookParts(textRows(strings.Split(tc.file, "\n")...)))} {
			t.Run(name+"/"+format, func(t *testing.T) {
				list := mustRead(t, file, Options{})
				row, want := list.Rows[0], tc.columns|Username|FirstName|LastName
				if u := row.User; list.Columns != want || u.Username != "ana@x.test" || u.FirstName != "Ana" || *u.LastName != "Ruiz" ||
					*u.FullName != "Ana Ruiz" || want.Has(Password) != (row.Password == secret) {
					t.Errorf("columns %v, row %+v", list.Columns, row)
				}
			})
		}
	}
}

func TestOwnNamesComeFirst(t *testing.T) {
	list := mustRead(t, "Usuario,Perfil\nUsername,FirstName,Nombre,Office,Initial password,Login\na,A,B,C,D,E\n", Options{})
	if u := list.Rows[0].User; list.Columns != Username|FirstName || u.Username != "a" || u.FirstName != "A" {
		t.Errorf("columns %v, user %+v", list.Columns, u)
	}
	if notes := fmt.Sprint(list.Notes); !strings.Contains(notes, "--map 'Office=Location'") {
		t.Errorf("notes: %s", notes)
	}
	book := zipped(t, workbookParts(textRows("Usuario,Perfil", "b,1"), textRows("Username,Email", "a")))
	if got := mustRead(t, book, Options{}).Rows[0].User.Username; got != "a" {
		t.Errorf("read user %q", got)
	}
}

func TestHeadersThatNeedAChoice(t *testing.T) {
	wantFaults(t, "SamAccountName,UserPrincipalName,GivenName\na,a@x.test,A", Options{},
		`line 1, Username: both "UserPrincipalName" and "SamAccountName" may be this column: choose one, as with --map 'UserPrincipalName=Username'`)
	wantFaults(t, "email,given_name\na@x.test,A", Options{},
		"line 1, Username: the header lacks this column (every user needs one): add it, or name it with --map 'email=Username' --map 'email=Email'")
	wantFaults(t, "Email Address [Required],Password [Required],Password Hash Function [UPLOAD ONLY]\na,9f2c41d7e08b5a63c1d4f7e2b9a05c38,MD5", Options{},
		`line 1, "Password Hash Function [UPLOAD ONLY]": where this is filled, Password holds a hash`)
}

func TestTheRowThatWasFoundIsShown(t *testing.T) {
	for text, want := range map[string]string{
		"Liste\nBenutzername,Vorname,Rolle,Kennwort\na,A,2,granite kettle moon": `line 2 has "Benutzername", "Vorname", "Rolle", "Kennwort"`,
		"用户名,姓名,密码":                               `line 1 has "用户名", "姓名", "密码"`,
		"ana,Ana,user,Active,granite kettle moon": `line 1 has "ana", "Ana", "user", "Active", …`,
		"ana,Ana,kettle77":                        `line 1 has "ana", "Ana", …`,
		"ana,Ana,2,kettle":                        "line 1 looks like a user, and is not shown",
		"user,Last,a@x.test,kettle":               "line 1 looks like a user, and is not shown",
	} {
		for _, file := range []string{text, strings.ReplaceAll(text, ",", ";"), zipped(t, workbookParts("", textRows(strings.Split(text, "\n")...)))} {
			wantFaults(t, file, Options{}, "no header in the first 50 lines: "+want+"\n")
		}
	}
}

func TestUsernamesAreTrimmedAsAtLogin(t *testing.T) {
	if got := mustRead(t, "Username,Email\n\u202aana\u2060 \u200e,", Options{}).Rows[0].User.Username; got != "ana" {
		t.Errorf("got %q", got)
	}
	wantFaults(t, "Username,Email\n\u200e,", Options{}, "line 2, Username: is empty")
}
