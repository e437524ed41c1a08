package document

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"

	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

var tabIndent = regexp.MustCompile(`(?m)^ *\t[ \t]*[^ \t\n#]`)

type reader struct {
	source  *syntax.Source
	lines   []int // where each begins
	anchors map[string]*Value
}

// Parse returns the fields at the top of a file.
func Parse(name string, data []byte) []Field {
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.TrimPrefix(string(data), "\ufeff"))
	r := &reader{source: &syntax.Source{Name: name, Text: text}, anchors: map[string]*Value{}}
	r.checkText()
	tokens := lexer.Tokenize(text)
	r.checkShape(tokens)
	file, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
	if err != nil {
		r.refuseSyntax(err)
	}
	var top *Value
	for _, doc := range file.Docs {
		if _, directive := doc.Body.(*ast.DirectiveNode); directive || doc.Body == nil {
			continue
		}
		switch v := r.value(doc.Body); {
		case v.Kind == Null:
		case top != nil:
			v.Refuse("a second document begins here", "a configuration is one document: take out the ---")
		case v.Kind != Map:
			v.Refuse(fmt.Sprintf("the file has %s, and must have keys with values", v.Kind), "write a colon and a space after each key, as in origin: 127.0.0.1:3000")
		default:
			top = v
		}
	}
	if top == nil {
		return nil
	}
	return top.Fields
}

func (r *reader) offset(n int) syntax.Pos { return syntax.Pos{Source: r.source, Offset: n} }

// at returns a token's place. The library's own offsets drift.
func (r *reader) at(t *token.Token) syntax.Pos {
	if t == nil {
		return r.offset(0)
	}
	const maxColumn = 1000 // so that a file of one line is not read once for each token
	n := r.lines[min(max(t.Position.Line, 1), len(r.lines))-1]
	for range min(t.Position.Column, maxColumn) - 1 {
		if c, size := utf8.DecodeRuneInString(r.source.Text[n:]); c != '\n' {
			n += size
		}
	}
	return r.offset(n)
}

func (r *reader) refuseSyntax(err error) {
	if tab := tabIndent.FindStringIndex(r.source.Text); tab != nil {
		r.offset(tab[0]).Refuse("a tab indents this line", "YAML is indented with spaces")
	}
	at, message := r.offset(0), err.Error()
	if located, ok := errors.AsType[yaml.Error](err); ok {
		at, message = r.at(located.GetToken()), located.GetMessage()
	}
	at.Refuse(fmt.Sprintf("not YAML: %.200s", message),
		"check the indentation, here and above; put a value in quotes if it has a colon and a space, or begins with a sign such as * or [")
}

func (r *reader) value(node ast.Node) *Value {
	v := &Value{Pos: r.at(node.GetToken()), Kind: Scalar, size: 1}
	switch n := node.(type) {
	case *ast.AnchorNode:
		v = r.value(n.Value)
		r.anchors[n.Name.GetToken().Value] = v
		return v
	case *ast.AliasNode:
		name := n.Value.GetToken().Value
		if r.anchors[name] == nil {
			v.Refuse(fmt.Sprintf("*%.80s is an alias in YAML, and no anchor above has that name", name), "put a value that begins with * in quotes")
		}
		return r.anchors[name]
	case *ast.TagNode:
		v.Refuse("a value that begins with ! is a tag in YAML, and none is known here", "take it out, or put the value in quotes")
	case *ast.MappingKeyNode:
		return r.value(n.Value)
	case *ast.SequenceNode:
		v.Kind = List
		for _, item := range n.Values {
			v.Items = append(v.Items, v.hold(r.value(item)))
		}
	case *ast.MappingNode:
		r.mapping(v, n.Values...)
	case *ast.MappingValueNode:
		r.mapping(v, n)
	case *ast.NullNode:
		v.Kind = Null
	case *ast.LiteralNode:
		v.Text = n.Value.Value
	default:
		v.Text = node.GetToken().Value
	}
	v.size += len(v.Text)
	return v
}

// hold counts a part of v against the limits.
func (v *Value) hold(part *Value) *Value {
	v.size, v.height = v.size+part.size, max(v.height, part.height+1)
	if v.size > MaxSize {
		v.Refuse(fmt.Sprintf("with its aliases written out, this is over the limit of %d MiB", MaxSize>>20), "use fewer aliases of aliases")
	}
	if v.height > maxDepth {
		refuseDepth(v.Pos)
	}
	return part
}

func (r *reader) mapping(v *Value, pairs ...*ast.MappingValueNode) {
	v.Kind = Map
	var merged []Field
	seen := map[string]syntax.Pos{}
	for i, pair := range pairs {
		key := v.hold(r.value(pair.Key))
		f := Field{key.Pos, key.Text, v.hold(r.value(pair.Value))}
		if i == 0 {
			v.Pos = f.Pos
		}
		if key.Kind != Scalar {
			f.Refuse("a key must be a name", "put it in quotes")
		}
		if first, again := seen[f.Key]; again {
			f.Refuse(fmt.Sprintf("%.80s is given twice; the first is at %s", f.Key, first), "keep one, and write several values as a list: [a, b]")
		}
		seen[f.Key] = f.Pos
		if !pair.Key.IsMergeKey() {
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
