package dashboard_test

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
)

// patience is for a loaded machine. No test waits it out and passes.
const patience = time.Minute

type tab struct {
	t   *testing.T
	ctx context.Context // how chromedp names a tab

	mu sync.Mutex
	// console has exceptions, and whatever was logged: failed requests and breaches of the security policy too.
	console []string
}

func openTab(browser context.Context, t *testing.T, url string) *tab {
	t.Helper()
	ctx, closeTab := chromedp.NewContext(browser)
	t.Cleanup(closeTab)
	p := &tab{t: t, ctx: ctx}
	err := chromedp.Listen(ctx, func(event any) {
		switch event.(type) {
		case *log.EventEntryAdded, *runtime.EventConsoleAPICalled, *runtime.EventExceptionThrown:
			line, _ := json.Marshal(event)
			p.mu.Lock()
			defer p.mu.Unlock()
			p.console = append(p.console, string(line))
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	p.do(chromedp.Navigate(url))
	return p
}

func (p *tab) logged() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.console)
}

func (p *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	if err := chromedp.Do(ctx, steps...); err != nil {
		p.t.Fatalf("%v; the console has %s", err, p.logged())
	}
}

// eval returns the expression's value as a string. It may use await.
func (p *tab) eval(expression string) string {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	value, err := chromedp.Run(ctx, chromedp.Evaluate[string]("(async () => String("+expression+"))()", chromedp.EvalAwaitPromise))
	if err != nil {
		p.t.Fatalf("%s: %v", expression, err)
	}
	return value
}

func (p *tab) want(expression, want string) {
	p.t.Helper()
	if got := p.eval(expression); got != want {
		p.t.Errorf("%s\n got %s\nwant %s", expression, got, want)
	}
}

// await waits until the element is visible and has each of the texts.
func (p *tab) await(selector string, texts ...string) {
	p.t.Helper()
	p.repeat(func() {}, selector, texts...)
}

// submit sends a form until its outcome has the texts. A member that gets no CPU is left out of an answer.
func (p *tab) submit(form string, texts ...string) {
	p.t.Helper()
	p.repeat(func() {
		p.press(form + " button")
		p.await(form + ":not([aria-busy]) button")
	}, form+" .outcome", texts...)
}

func (p *tab) repeat(step func(), selector string, texts ...string) {
	p.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		step()
		got := p.eval(fmt.Sprintf(`(e => e?.checkVisibility() ? e.innerText : '')(document.querySelector(%q))`, selector))
		if got != "" && !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(got, text) }) {
			return
		}
		if time.Now().After(deadline) {
			p.t.Fatalf("%s shows %q, want %q in it; the console has %s", selector, got, texts, p.logged())
		}
	}
}

// fill replaces what a field holds by typing.
func (p *tab) fill(selector, keys string) {
	p.t.Helper()
	p.eval(fmt.Sprintf(`document.querySelector(%q).value = ''`, selector))
	p.do(chromedp.SendKeys(chromedp.CSS(selector), keys))
}

// press works a control from the keyboard.
func (p *tab) press(selector string) {
	p.t.Helper()
	p.do(chromedp.SendKeys(chromedp.CSS(selector), " "))
}
