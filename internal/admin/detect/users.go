package detect

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"

	"gsmauth/internal/layout"
)

// usersGuess is the layout, and all that the file says of a tenant's own tables.
type usersGuess struct {
	guess
	custom bool
	// mapped holds the column of each field. A layout's field that has none is there as "".
	mapped map[layout.Field]string
}

func (d *detector) findUsers(h home) usersGuess {
	candidates := layout.Recognise(h.tables)
	if len(candidates) == 0 || candidates[0].Layout == layout.Custom {
		return d.guessUsers(h, candidates)
	}
	c := candidates[0]
	g := usersGuess{mapped: map[layout.Field]string{}}
	for _, spec := range c.Layout.Users.Columns {
		found := c.Column(spec.Name)
		if found == "" && !spec.Optional {
			found = c.Column(layout.Usual[spec.Field]...)
		}
		if g.mapped[spec.Field] = found; found == "" && !spec.Optional {
			g.assume("%q has no column %q, and the application does without it", c.Name, spec.Name)
		}
	}
	g.assume("people sign in with %q", g.mapped[layout.Name])
	for _, other := range candidates[1:] {
		if other.Layout != layout.Custom && other.Name != c.Name {
			g.assume("the users are those of %q, and not those of %q", c.Name, other.Name)
		}
	}
	for _, caveat := range c.Layout.Caveats {
		if g.mapped[caveat.Field] != "" {
			g.assume("%s", caveat.Text)
		}
	}
	g.write(c, h)
	g.file = append(g.file, g.roles(c, h))
	return g
}

// guessUsers takes the first column that holds hashes, among the likeliest tables.
func (d *detector) guessUsers(h home, candidates []layout.Candidate) (best usersGuess) {
	tables := slices.Clone(h.tables)
	slices.SortStableFunc(tables, func(a, b layout.Found) int {
		return cmp.Compare(firstLike(secretLike, b.Columns), firstLike(secretLike, a.Columns)) // those that have one go first
	})
	for _, c := range slices.Backward(candidates) {
		tables = slices.Insert(tables, 0, c.Found)
	}
	const maxTrials = 100
	trials := 0
	for _, t := range tables {
		for _, hash := range slices.Concat([]string{t.Column(layout.Usual[layout.Hash]...), firstLike(secretLike, t.Columns)}, t.Columns) {
			if hash == "" || trials == maxTrials {
				continue
			}
			g := guessTable(h, t, hash)
			if trials++; trials == 1 {
				best = g
			}
			if hashes, _ := d.hashes(slices.Concat(g.file, h.file), h.tenant); usable(hashes) > 0 {
				return g
			}
		}
	}
	best.assume("no column was found to hold hashes that gsmauth reads, so the guess goes by names alone")
	return best
}

var (
	secretLike = regexp.MustCompile(`(?i)pass|pwd|hash|secret`)
	nameLike   = regexp.MustCompile(`(?i)login|mail|user|name|nick`)
	idLike     = regexp.MustCompile(`(?i)id$|^id|_no$|number$`)
)

func firstLike(pattern *regexp.Regexp, columns []string) string {
	if i := slices.IndexFunc(columns, pattern.MatchString); i >= 0 {
		return columns[i]
	}
	return ""
}

func guessTable(h home, t layout.Found, hash string) usersGuess {
	g := usersGuess{custom: true, mapped: map[layout.Field]string{layout.Hash: hash}}
	rest := t
	for _, vital := range []struct {
		field layout.Field
		like  *regexp.Regexp
	}{{layout.ID, idLike}, {layout.Name, nameLike}} {
		rest.Columns = slices.DeleteFunc(slices.Clone(rest.Columns), g.uses)
		first := append(rest.Columns, cmp.Or(g.mapped[layout.ID], hash))[0]
		g.mapped[vital.field] = cmp.Or(rest.Column(layout.Usual[vital.field]...), firstLike(vital.like, rest.Columns), first)
	}
	for _, field := range []layout.Field{layout.Email, layout.FirstName, layout.LastName, layout.FullName, layout.Roles} {
		g.mapped[field] = t.Column(layout.Usual[field]...)
	}
	g.assume("no framework was recognised: the table %q and each of its columns are a guess", t.Name)
	g.write(layout.Candidate{Layout: layout.Custom, Found: t}, h)
	return g
}

func (g *usersGuess) uses(column string) bool {
	return slices.Contains(slices.Collect(maps.Values(g.mapped)), column)
}

var (
	// mayBar finds, among the columns that are left, those by which an application may refuse people or divide them.
	mayBar = regexp.MustCompile(`status|state$|banned|block|suspen|disab|lock|expir|activ|enab|approv|verif|confirmed|archiv|delet|otp|2fa|mfa|factor|` +
		`^tenant$|(tenant|company|organi[sz]ation|org|account|client|customer|site|team|workspace)id$`)
	// harmless are the frameworks' own that are among those.
	harmless = regexp.MustCompile(`^(unlocktoken|unconfirmedemail|phonenumberconfirmed|twofactorrecoverycodes|otpbackupcodes)$`)
)

// write adds the application's own refusals to mapped, and then writes it out. A refusal
// is written even where the layout knows it, so that it is missed if a grant hides it.
func (g *usersGuess) write(c layout.Candidate, h home) {
	for _, field := range layout.Refusals {
		if found := c.Column(layout.Usual[field]...); found != "" && g.mapped[field] == "" && !g.uses(found) {
			g.mapped[field] = found
			g.assume("%q is read as %q, and may refuse a user", found, field)
		}
	}
	if h.byColumn {
		g.mapped[layout.Tenant] = c.Column(tenantColumn)
	}
	var columns section
	for _, field := range layout.UserFields {
		switch name, spec := g.mapped[field], c.Layout.Users.Column(field); {
		case name == "" && spec.Name != "" && !spec.Optional:
			columns = append(columns, entry{key: string(field), value: "none"})
		case name != "" && (!strings.EqualFold(name, spec.Name) || spec.Optional && slices.Contains(layout.Refusals, field)):
			columns = append(columns, column(field, name))
		}
	}
	for _, name := range c.Columns {
		if plain := layout.Plain(name); !g.uses(name) && mayBar.MatchString(plain) && !harmless.MatchString(plain) &&
			(!strings.Contains(plain, "otpsecret") || g.mapped[layout.SecondFactor] == "") {
			g.assume("%q refuses nobody and divides nobody: if it does, map it under users, or use a view", name)
		}
	}
	g.file = section{text("layout", c.Layout.Name), nested("users", table(c.Found, h.ownSchema(), columns...)...), g.devices(c, h)}
}

// beside returns the first table in the schema of c that fits.
func beside(c layout.Candidate, h home, fits func(layout.Found) bool) (layout.Found, bool) {
	i := slices.IndexFunc(h.tables, func(t layout.Found) bool { return t.Schema == c.Schema && fits(t) })
	if i < 0 {
		return layout.Found{}, false
	}
	return h.tables[i], true
}

// roles finds the layout's two tables by their names or, if those are renamed, their columns.
func (g *usersGuess) roles(c layout.Candidate, h home) entry {
	l := c.Layout.Clone()
	if l.Members.Name == "" {
		return entry{}
	}
	l.Users.Name = c.Name
	l.Complete()
	find := func(spec layout.Table, signs ...string) (layout.Found, bool) {
		if t, found := beside(c, h, func(t layout.Found) bool { return layout.Plain(t.Name) == layout.Plain(spec.Name) }); found {
			return t, true
		}
		return beside(c, h, func(t layout.Found) bool { return strings.Contains(layout.Plain(t.Name), "role") && t.Has(signs...) })
	}
	user, role := l.Members.NameOf(layout.User), l.Members.NameOf(layout.Role)
	members, hasMembers := find(l.Members, user, role)
	names, hasNames := find(l.Roles, "id", "name", "normalized_name")
	// Django names the column after the model.
	others := slices.DeleteFunc(slices.Clone(members.Columns), func(name string) bool { return name == "id" || name == members.Column(role) })
	if !hasMembers || !hasNames || len(others) == 0 || !members.Has(role) || !names.Has("id", "name") {
		g.assume("the framework's tables of roles are not there, so nobody has one of them")
		return nested("roles", entry{key: "members", value: "none"})
	}
	describe := func(t layout.Found, spec layout.Table, found map[layout.Field]string) section {
		var columns section
		for _, field := range slices.Sorted(maps.Keys(found)) {
			if !strings.EqualFold(found[field], spec.NameOf(field)) {
				columns = append(columns, column(field, found[field]))
			}
		}
		return table(t, true, columns...)
	}
	return nested("roles",
		nested("members", describe(members, l.Members, map[layout.Field]string{layout.User: cmp.Or(members.Column(user), others[0]), layout.Role: members.Column(role)})...),
		nested("names", describe(names, l.Roles, map[layout.Field]string{layout.ID: names.Column("id"), layout.Name: names.Column("name")})...))
}

var deviceLike = regexp.MustCompile(`(?i)(^|_)(t?otp|mfa|2fa|two_?factor|second_?factor|webauthn|passkey)s?(_|$)`)

// devices lists the layout's tables of second factors, and any other that looks like one.
// Users whom all tenants share may have a device in any tenant's schema.
func (g *usersGuess) devices(c layout.Candidate, h home) entry {
	e := entry{key: "devices", comment: "whoever has one needs a second factor"}
	for _, t := range h.tables {
		known := slices.ContainsFunc(c.Layout.Devices, func(spec layout.Table) bool { return strings.EqualFold(spec.Name, t.Name) }) ||
			c.Layout.Devices != nil && t.Has("name", "confirmed")
		if t.Schema != c.Schema && !h.sharedUsers || !t.Has("user_id") || !known && !deviceLike.MatchString(t.Name) {
			continue
		}
		if !known {
			g.assume("a row of %q is a second factor, without which its user does not sign in", t.Name)
		}
		if t.Schema != c.Schema {
			g.assume("%q has devices of its own: add those of each new tenant to the file", t.Schema)
		}
		columns := section{column(layout.User, t.Column("user_id"))}
		if t.Has("confirmed") {
			columns = append(columns, column(layout.Confirmed, t.Column("confirmed")))
		}
		e.list = append(e.list, table(t, t.Schema == c.Schema, columns...))
	}
	return e
}
