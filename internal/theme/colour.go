package theme

import (
	"encoding/hex"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// colour is opaque sRGB.
type colour [3]uint8

var black, white = colour{}, colour{255, 255, 255}

func (c colour) String() string { return fmt.Sprintf("#%02x%02x%02x", c[0], c[1], c[2]) }

// mix goes the given share of the way from c to other.
func (c colour) mix(other colour, share float64) (m colour) {
	for i := range c {
		m[i] = uint8(math.Round(float64(c[i])*(1-share) + float64(other[i])*share))
	}
	return m
}

// luminance and contrast are as WCAG 2.2 defines them.
func (c colour) luminance() (sum float64) {
	for i, weight := range [...]float64{0.2126, 0.7152, 0.0722} {
		if v := float64(c[i]) / 255; v <= 0.04045 {
			sum += weight * v / 12.92
		} else {
			sum += weight * math.Pow((v+0.055)/1.055, 2.4)
		}
	}
	return sum
}

func contrast(a, b colour) float64 {
	x, y := a.luminance()+0.05, b.luminance()+0.05
	return max(x, y) / min(x, y)
}

// ink is black or white, whichever stands out more on c. That is always by over 4.5 to 1.
func (c colour) ink() colour {
	if contrast(c, white) >= contrast(c, black) {
		return white
	}
	return black
}

// against returns c, made only as much lighter or darker as it takes to have ratio with ground.
func (c colour) against(ground colour, ratio float64) colour {
	const steps = 50
	ink := ground.ink()
	for step := range steps {
		if m := c.mix(ink, float64(step)/steps); contrast(m, ground) >= ratio {
			return m
		}
	}
	return ink
}

// vivid is c at its brightest. Mixing in white alone would turn a deep colour grey.
func (c colour) vivid() (v colour) {
	for i := range c {
		v[i] = uint8(255 * (int(c[i]) + 1) / (int(max(c[0], c[1], c[2])) + 1))
	}
	return v
}

// paint is a colour as a theme gives it, which may let what is beneath show through.
type paint struct {
	colour
	alpha float64
}

const component = `([+-]?(?:\d{1,4}(?:\.\d{1,20})?|\.\d{1,20})(?:%|deg)?|none)`

var (
	hexColour      = regexp.MustCompile(`^#(?:[0-9a-f]{3,4}|[0-9a-f]{6}|[0-9a-f]{8})$`)
	colourFunction = regexp.MustCompile(`^(rgba?|hsla?|oklab|oklch)\( *` + component + `(?: *, *| +)` + component +
		`(?: *, *| +)` + component + `(?: *[,/] *` + component + `)? *\)$`)
	namedColours = map[string]paint{"black": {black, 1}, "white": {white, 1}, "transparent": {}}
)

// parsePaint reads lower-case CSS Color 4. What lies outside sRGB is clipped to it.
func parsePaint(text string) (paint, bool) {
	if hexColour.MatchString(text) {
		return parseHex(text[1:]), true
	}
	m := colourFunction.FindStringSubmatch(text)
	if m == nil {
		p, ok := namedColours[text]
		return p, ok
	}
	var rgb [3]float64
	switch m[1] {
	case "rgb", "rgba":
		rgb = [3]float64{number(m[2], 255) / 255, number(m[3], 255) / 255, number(m[4], 255) / 255}
	case "hsl", "hsla":
		rgb = fromHSL(number(m[2], 360), unit(number(m[3], 100)/100), unit(number(m[4], 100)/100))
	case "oklab":
		rgb = fromOklab(unit(number(m[2], 1)), number(m[3], 0.4), number(m[4], 0.4))
	case "oklch":
		chroma := max(number(m[3], 0.4), 0)
		sin, cos := math.Sincos(number(m[4], 360) * math.Pi / 180)
		rgb = fromOklab(unit(number(m[2], 1)), chroma*cos, chroma*sin)
	}
	p := paint{alpha: 1}
	if m[5] != "" {
		p.alpha = unit(number(m[5], 1))
	}
	for i, v := range rgb {
		p.colour[i] = uint8(math.Round(unit(v) * 255))
	}
	return p, true
}

func parseHex(digits string) paint {
	if len(digits) <= 4 {
		var long []byte
		for _, d := range []byte(digits) {
			long = append(long, d, d)
		}
		digits = string(long)
	}
	b, _ := hex.DecodeString(digits + "ff") // the pattern has checked it
	return paint{colour(b[:3]), float64(b[3]) / 255}
}

// number reads a component of which 100% is full. "none" is 0.
func number(text string, full float64) float64 {
	digits, percent := strings.CutSuffix(strings.TrimSuffix(text, "deg"), "%")
	v, _ := strconv.ParseFloat(digits, 64)
	if percent {
		return v * full / 100
	}
	return v
}

func unit(v float64) float64 { return min(max(v, 0), 1) }

func fromHSL(hue, saturation, lightness float64) (rgb [3]float64) {
	reach := saturation * min(lightness, 1-lightness)
	for i := range rgb {
		distance := math.Abs(math.Remainder(hue-120*float64(i), 360)) // from this channel's own hue
		rgb[i] = lightness + reach*(2*unit((120-distance)/60)-1)
	}
	return rgb
}

// fromOklab uses the matrices that define the space (Ottosson, 2020).
func fromOklab(lightness, a, b float64) [3]float64 {
	l := cube(lightness + 0.3963377774*a + 0.2158037573*b)
	m := cube(lightness - 0.1055613458*a - 0.0638541728*b)
	s := cube(lightness - 0.0894841775*a - 1.2914855480*b)
	return [3]float64{
		gamma(4.0767416621*l - 3.3077115913*m + 0.2309699292*s),
		gamma(-1.2684380046*l + 2.6097574011*m - 0.3413193965*s),
		gamma(-0.0041960863*l - 0.7034186147*m + 1.7076147010*s),
	}
}

func cube(v float64) float64 { return v * v * v }

func gamma(linear float64) float64 {
	if linear <= 0.0031308 {
		return 12.92 * linear
	}
	return 1.055*math.Pow(linear, 1/2.4) - 0.055
}
