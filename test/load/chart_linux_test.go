package load

import (
	"flag"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"gsmauth/test/testkit"
)

var chartFile = flag.String("chart", "", "where BenchmarkLogin writes its chart, as SVG, relative to the project")

// curve has a ratio for each of callerCounts.
type curve struct {
	name   string
	ratios []float64
	dashed bool
}

func level(name string, ratio float64) curve {
	return curve{name, slices.Repeat([]float64{ratio}, len(callerCounts)), true}
}

func writeChart(t testing.TB, curves []curve) {
	if *chartFile == "" {
		return
	}
	top := 0.0
	for _, c := range curves {
		top = max(top, math.Ceil(slices.Max(c.ratios)))
	}
	x := func(i int) float64 { return 60 + 90*float64(i) }
	y := func(ratio float64) float64 { return 290 - 240*ratio/top }
	var svg strings.Builder
	svg.WriteString(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 730 345" font-family="sans-serif" font-size="13">
<rect width="730" height="345" fill="white"/>
<text x="20" y="26" font-size="15" font-weight="bold">Logins per CPU-second, against crypto/pbkdf2 doing only the hash</text>
<text x="285" y="334" text-anchor="middle">concurrent callers</text>
`)
	for ratio := 0.0; ratio <= top; ratio++ {
		fmt.Fprintf(&svg, `<path d="M60 %.0[1]fH510" stroke="#ddd"/><text x="50" y="%.0[1]f" dy="4" text-anchor="end">%.0[2]fx</text>`+"\n", y(ratio), ratio)
	}
	for i, callers := range callerCounts {
		fmt.Fprintf(&svg, `<text x="%.0f" y="310" text-anchor="middle">%d</text>`+"\n", x(i), callers)
	}
	for n, c := range curves {
		style := fmt.Sprintf(`fill="none" stroke="%s" stroke-width="2.5"`, []string{"#1d4ed8", "#15803d", "#b45309", "#666", "#a21caf"}[n])
		if c.dashed {
			style += ` stroke-dasharray="5 4"`
		}
		var points []string
		for i, ratio := range c.ratios {
			points = append(points, fmt.Sprintf("%.0f,%.0f", x(i), y(ratio)))
		}
		fmt.Fprintf(&svg, `<polyline points="%[1]s" %[2]s/><path d="M530 %[3]dh24" %[2]s/><text x="562" y="%[3]d" dy="4">%[4]s</text>`+"\n",
			strings.Join(points, " "), style, 60+24*n, c.name)
	}
	testkit.Must(t, os.WriteFile(testkit.Path(*chartFile), []byte(svg.String()+"</svg>\n"), 0o644))
}
