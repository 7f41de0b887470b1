//go:build browser

package explorer_test

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
)

var screenshots = flag.String("screenshots", "", "folder to save screenshots in")

// A tab is headless Chromium. Its test fails on any uncaught error, or breach of the page's policy.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func openTab(t *testing.T, url string) tab {
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	t.Cleanup(cancel)
	// Chromium's own sandbox does not start as root, which CI is.
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:], chromedp.NoSandbox, chromedp.DisableGPU, chromedp.WSURLReadTimeout(2*time.Minute))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	var listening sync.WaitGroup
	t.Cleanup(func() {
		cancel()
		listening.Wait()
	})
	b := tab{t, ctx}
	b.do(chromedp.EmulateViewport(1280, 800))
	messages := chromedp.Console(ctx)
	listening.Go(func() {
		for message, err := range messages {
			// The browser also logs each refusal, such as a 404 while searching.
			if text := fmt.Sprint(message); err == nil && !strings.Contains(text, "Failed to load resource") {
				t.Errorf("the console says: %s", text)
			}
		}
	})
	b.do(chromedp.Navigate(url))
	return b
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

func (b tab) eval(script string, args ...any) string {
	b.t.Helper()
	result, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("(async () => String("+fmt.Sprintf(script, args...)+"))()", chromedp.EvalAwaitPromise))
	if err != nil {
		b.t.Fatal(err)
	}
	return result
}

// await waits until an element holds some text.
func (b tab) await(selector, text string) {
	b.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(30 * time.Millisecond) {
		if b.eval(`[...document.querySelectorAll(%q)].some((e) => e.textContent.includes(%q))`, selector, text) == "true" {
			return
		}
		if time.Now().After(deadline) {
			b.t.Fatalf("no %s with %q in:\n%s", selector, text, b.eval("document.body.innerText"))
		}
	}
}

func (b tab) click(selector string) {
	b.t.Helper()
	b.await(selector, "")
	b.do(chromedp.Click(chromedp.CSS(selector)))
}

func (b tab) visit(fragment string) { b.eval("location.hash = %q", fragment) }

// search uses the keyboard alone.
func (b tab) search(text string) {
	b.t.Helper()
	// Unlike a keyboard, chromedp types the slash even though the page has consumed it.
	b.do(chromedp.KeyEvent("/\b" + text + "\r"))
}

// lookAt checks a page at a desktop's width and a phone's. It must fit, and hold no markup from a user and no colour of warning.
func (b tab) lookAt(name string) {
	b.t.Helper()
	for _, width := range []int64{380, 1280} {
		b.do(chromedp.EmulateViewport(width, 800))
		if b.eval(`document.documentElement.scrollWidth > innerWidth`) == "true" {
			b.t.Errorf("%s is wider than %d pixels", name, width)
		}
		b.screenshot(fmt.Sprint(name, "-", width))
	}
	if b.eval(`document.querySelector("main img")`) != "null" {
		b.t.Errorf("a user's text became markup in %s", name)
	}
	if found := b.eval(`[...document.querySelectorAll(".warn, .bad, .problem, .silent")].map((e) => e.outerHTML)`); found != "" {
		b.t.Errorf("%s has a colour of warning: %s", name, found)
	}
}

func (b tab) screenshot(name string) {
	b.t.Helper()
	if *screenshots == "" {
		return
	}
	if b.eval(`document.querySelector(".tree")`) != "null" {
		time.Sleep(time.Second) // The tree's nodes take a moment to move.
	}
	picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
	if err == nil {
		err = os.WriteFile(filepath.Join(*screenshots, name+".png"), picture, 0o644)
	}
	if err != nil {
		b.t.Fatal(err)
	}
}
