package evaluation

import (
	"cmp"
	"fmt"
	"math"
	"os"
	"strings"
)

// A plot is lines on two axes, as SVG. The y axis starts at zero unless it is logarithmic.
type plot struct {
	title, x, y string
	logY        bool
	lines       []line
}

type line struct {
	name   string
	points []point
}

type point struct{ x, y float64 }

func (p *plot) add(name string, x, y float64) {
	for i := range p.lines {
		if p.lines[i].name == name {
			p.lines[i].points = append(p.lines[i].points, point{x, y})
			return
		}
	}
	p.lines = append(p.lines, line{name, []point{{x, y}}})
}

// The Okabe–Ito colours, which most colour-blind readers can tell apart.
var colours = []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"}

const left, right, top, bottom = 80, 520, 40, 300

// ticks gives round values from zero to at least most.
func ticks(most float64) (values []float64) {
	step := math.Pow(10, math.Floor(math.Log10(max(most, 1)/2)))
	for _, factor := range []float64{2, 2.5} {
		if most/step > 8 {
			step *= factor
		}
	}
	for v := 0.0; v < max(most, 1)+step; v += step {
		values = append(values, v)
	}
	return values
}

// axes gives the marked values of each axis, whose first and last are its ends.
func (p *plot) axes() (xs, ys []float64) {
	most, leastY := point{}, math.Inf(1)
	for _, l := range p.lines {
		for _, q := range l.points {
			most, leastY = point{max(most.x, q.x), max(most.y, q.y)}, min(leastY, q.y)
		}
	}
	if !p.logY {
		return ticks(most.x), ticks(most.y)
	}
	for y := math.Pow(10, math.Floor(math.Log10(max(leastY, 1)))); y < most.y*10; y *= 10 {
		ys = append(ys, y)
	}
	return ticks(most.x), ys
}

func (p *plot) svg() string {
	xs, ys := p.axes()
	atX := func(x float64) float64 { return left + (right-left)*x/xs[len(xs)-1] }
	atY := func(y float64) float64 {
		share := y / ys[len(ys)-1]
		if p.logY {
			share = math.Log(y/ys[0]) / math.Log(ys[len(ys)-1]/ys[0])
		}
		return bottom - (bottom-top)*share
	}
	var b strings.Builder
	text := func(x, y float64, attributes, s string) {
		fmt.Fprintf(&b, "<text x=\"%.0f\" y=\"%.0f\" %s>%s</text>\n", x, y, attributes, s)
	}
	b.WriteString(`<svg xmlns="http://www.w3.org/2000/svg" width="720" height="350" font-family="sans-serif" font-size="12" fill="#222">` + "\n")
	fmt.Fprintf(&b, "<title>%s</title>\n<rect width=\"720\" height=\"350\" fill=\"#fff\"/>\n", p.title)
	text(left, 22, `font-size="14" font-weight="bold"`, p.title)
	text((left+right)/2, 338, `text-anchor="middle"`, p.x)
	text(-(top+bottom)/2, 16, `text-anchor="middle" transform="rotate(-90)"`, p.y)
	for _, y := range ys {
		fmt.Fprintf(&b, "<path d=\"M%d %.0fH%d\" stroke=\"#ddd\"/>\n", left, atY(y), right)
		text(left-6, atY(y)+4, `text-anchor="end"`, thousands(y))
	}
	for _, x := range xs {
		text(atX(x), bottom+18, `text-anchor="middle"`, thousands(x))
	}
	for i, l := range p.lines {
		fmt.Fprintf(&b, "<g fill=\"%s\">\n", colours[i%len(colours)])
		var path string
		for _, q := range l.points {
			path += fmt.Sprintf("%.0f,%.0f ", atX(q.x), atY(q.y))
			fmt.Fprintf(&b, `<circle cx="%.0f" cy="%.0f" r="2.5"/>`, atX(q.x), atY(q.y))
		}
		fmt.Fprintf(&b, "\n<polyline points=\"%s\" fill=\"none\" stroke=\"%s\" stroke-width=\"2\"/>\n", path, colours[i%len(colours)])
		fmt.Fprintf(&b, "<rect x=\"%d\" y=\"%d\" width=\"16\" height=\"4\"/></g>\n", right+16, top+4+20*i)
		text(right+38, float64(top+10+20*i), "", l.name)
	}
	return b.String() + "</svg>\n"
}

// draw saves a plot, and gives the Markdown that shows it.
func (l *lab) draw(name string, p *plot) string {
	if l.err == nil {
		l.err = cmp.Or(os.MkdirAll("docs/plots", 0o755), os.WriteFile("docs/plots/"+name+".svg", []byte(p.svg()), 0o644))
	}
	return fmt.Sprintf("\n![%s](plots/%s.svg)\n", p.title, name)
}
