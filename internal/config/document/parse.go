package document

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v4"
	"go.yaml.in/yaml/v4/plugin/loaderlimits"

	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

const (
	// MaxSize bounds a file, and also the size it would have with its aliases written out.
	MaxSize  = 4 << 20
	maxDepth = 64
)

var (
	// The library refuses any version but 1.1. The versions differ in how they guess a scalar's type, which is not used here.
	version12   = regexp.MustCompile(`(?m)^%YAML 1\.2`)
	tabIndent   = regexp.MustCompile(`^ *\t`)
	unspacedKey = regexp.MustCompile(`^[\w-]+:\S`)
	// YAML may fail only at the key below a key:value. This matches the text up to there, and captures both indents.
	unspacedAbove = regexp.MustCompile(`(?m)^([ -]*)\w[\w-]*:\S.*\n(?:[ \t]*(?:#.*)?\n)*( *)[\w-]*\z`)
)

// reader turns the library's nodes into Values.
type reader struct {
	cursor
	// anchored has the Value of each node that an alias can name, once that node has been read to its end.
	anchored map[*yaml.Node]*Value
}

// Parse returns the fields at the top of a file.
func Parse(name, text string) []Field {
	source := &syntax.Source{Name: name, Text: strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)}
	checkText(source)
	r := &reader{cursor{syntax.Pos{Source: source}, 1, 1}, map[*yaml.Node]*Value{}}
	var documents []yaml.Node
	if err := yaml.Load([]byte(version12.ReplaceAllString(source.Text, "%YAML 1.1")), &documents,
		yaml.WithAllDocuments(), yaml.WithPlugin(loaderlimits.New(loaderlimits.DepthValue(maxDepth)))); err != nil {
		r.refuseSyntax(err)
	}
	top := &Value{Kind: Null}
	for _, document := range documents {
		switch v := r.value(document.Content[0]); {
		case v.Kind == Null:
		case top.Kind != Null:
			v.Refuse("a second document begins here", "a configuration is one document: take out the ---")
		case v.Kind != Map:
			v.Refuse(fmt.Sprintf("the file has %s, and must have keys with values", v.Kind), "write a colon and a space after each key, as in origin: 127.0.0.1:3000")
		default:
			top = v
		}
	}
	return top.Fields
}

// refuseSyntax reports the library's error, in plainer words where it is a common mistake.
func (r *reader) refuseSyntax(err error) {
	e, ok := errors.AsType[*yaml.LoadError](err)
	if !ok {
		e = &yaml.LoadError{Message: err.Error()}
	}
	text, lookahead := r.Source.Text, r.cursor
	if line := lookahead.seek(e.Mark.Line, 1); e.Stage == yaml.ScannerStage && tabIndent.MatchString(text[line.Offset:]) {
		line.Refuse("a tab indents this line", "YAML is indented with spaces")
	}
	mark, message := e.Mark, strings.TrimSpace(e.Message+" "+e.ContextMsg)
	switch {
	case e.Stage == yaml.ReaderStage: // this stage gives an offset, and no line
		r.Offset = min(mark.Index, len(text))
	case e.ContextMark.Line == 0, strings.Contains(message, "escape"): // the mark is at the fault
	case e.Stage == yaml.ScannerStage, lookahead.seek(mark.Line, mark.Column).Offset == len(text):
		mark = e.ContextMark // the start of what is unfinished, such as a quote or a bracket that is never closed
	}
	if e.ContextMsg != "" && e.ContextMark.Line != mark.Line {
		message += fmt.Sprintf(" that begins on line %d", e.ContextMark.Line)
	}
	at := r.seek(mark.Line, mark.Column)
	at.Offset = min(at.Offset, len(strings.TrimRight(text, " \t\n"))) // an empty last line shows nothing
	if m := unspacedAbove.FindStringSubmatch(text[:at.Offset]); m != nil && len(m[1]) == len(m[2]) {
		checkColon(r.Source, at.Offset-len(m[0])+len(m[1]))
	}
	hint := "check the indentation, here and above; put a value in quotes if it has a colon and a space, or begins with a sign such as * [ % or a comma"
	switch {
	case strings.HasPrefix(message, "exceeded max depth"):
		refuseDepth(at)
	case strings.HasPrefix(text[at.Offset:], "```"):
		at.Refuse("this line is a Markdown code fence", "take it out, and the one at the other end of the file")
	case strings.HasPrefix(message, "unknown anchor"), strings.HasSuffix(message, "an alias"):
		refuseAlias(at)
	case strings.HasSuffix(message, "an anchor"):
		hint = "name an anchor in ASCII, and put a value that begins with & in quotes"
	case strings.Contains(message, "escape"):
		hint = "a backslash is special in double quotes: use single quotes, and type the character itself"
	case strings.Contains(message, "comment without"):
		hint = "put a space before the #, or put the whole value in quotes"
	case strings.Contains(message, "expected ':'"):
		checkColon(r.Source, at.Offset)
		hint = "write key: value, or indent this line if it is the value of the key above"
	case strings.Contains(message, "flow mapping") && strings.HasSuffix(text[:at.Offset], ":"): // {key:[value]}
		checkColon(r.Source, strings.LastIndexAny(text[:at.Offset], " \n{,")+1)
	}
	at.Refuse(fmt.Sprintf("not YAML: %.200s", message), hint)
}

// checkColon refuses key:value at an offset where a key is expected.
func checkColon(source *syntax.Source, offset int) {
	if unspacedKey.MatchString(source.Text[offset:]) {
		syntax.Pos{Source: source, Offset: offset}.Refuse("YAML reads key:value as one word", "put a space after the colon")
	}
}

func refuseDepth(at syntax.Pos) {
	at.Refuse(fmt.Sprintf("nesting is over the limit of %d", maxDepth), "look for a bracket that is not closed")
}

func refuseAlias(at syntax.Pos) {
	at.Refuse("* begins an alias in YAML, and no anchor above has that name", "put a value that begins with * in quotes")
}

func (r *reader) value(n *yaml.Node) *Value {
	v := &Value{Pos: r.seek(n.Line, n.Column), size: 1}
	if n.Anchor != "" { // a message points at the value, and the node begins at its anchor
		rest := strings.TrimPrefix(r.Source.Text[v.Offset:], "&"+n.Anchor)
		v.Offset = len(r.Source.Text) - len(strings.TrimLeft(rest, " \t\n"))
		defer func() { r.anchored[n] = v }()
	}
	switch {
	case n.Style&yaml.TaggedStyle != 0, strings.HasPrefix(r.Source.Text[v.Offset:], "!"): // a lone ! leaves no trace in the node
		v.Refuse("a value that begins with ! is a tag in YAML, and none is known here", "take it out, or put the value in quotes")
	case n.Kind == yaml.AliasNode:
		if r.anchored[n.Alias] == nil { // the alias is inside the value that it names
			refuseAlias(v.Pos)
		}
		return r.anchored[n.Alias]
	case n.Kind == yaml.SequenceNode:
		v.Kind = List
		for _, item := range n.Content {
			v.Items = append(v.Items, r.child(v, item))
		}
	case n.Kind == yaml.MappingNode:
		r.mapping(v, n.Content)
	case n.Tag == "!!null":
		v.Kind = Null
	default:
		v.Kind, v.Text, v.size = Scalar, n.Value, 1+len(n.Value)
	}
	return v
}

// child reads a part of the parent, and counts it against the limits.
func (r *reader) child(parent *Value, n *yaml.Node) *Value {
	v := r.value(n)
	parent.size, parent.height = parent.size+v.size, max(parent.height, v.height+1)
	if parent.size > MaxSize {
		parent.Refuse(fmt.Sprintf("with its aliases written out, this is over the limit of %d MiB", MaxSize>>20), "use fewer aliases of aliases")
	}
	if parent.height > maxDepth {
		refuseDepth(parent.Pos)
	}
	return v
}

// mapping reads alternating keys and values into v. A key of its own overrides one that << merges in.
func (r *reader) mapping(v *Value, content []*yaml.Node) {
	v.Kind = Map
	var merged []Field
	seen := map[string]syntax.Pos{}
	for i := 0; i < len(content); i += 2 {
		key := r.child(v, content[i])
		f := Field{key.Pos, key.Text, r.child(v, content[i+1])}
		if i == 0 {
			v.Pos = f.Pos
		}
		if key.Kind != Scalar {
			f.Refuse("a key must be a name", "put it in quotes")
		}
		if f.Value.Kind == Null && !strings.HasPrefix(f.Source.Text[f.Offset:], f.Key+":") { // {a:1} is the key a:1, with no colon after it
			checkColon(f.Source, f.Offset)
		}
		if first, again := seen[f.Key]; again {
			f.Refuse(fmt.Sprintf("%.80s is given twice; the first is at %s", f.Key, first), "keep one, and write several values as a list: [a, b]")
		}
		seen[f.Key] = f.Pos
		if content[i].Tag != "!!merge" {
			v.Fields = append(v.Fields, f)
			continue
		}
		for _, other := range f.List() {
			merged = append(merged, Field{f.Pos, f.Key, other}.Want(Map, "merge an alias of keys with values, as in <<: *common").Fields...)
		}
	}
	for _, f := range merged {
		if _, overridden := seen[f.Key]; !overridden {
			seen[f.Key], v.Fields = f.Pos, append(v.Fields, f)
		}
	}
}
