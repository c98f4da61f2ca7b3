// What the book's pages need beyond their theme. The styles are in sepmix.css.
(() => {
  // The target of a link may lie in a folded box, which must open before the page can scroll to it.
  function reveal(fragment) {
    const target = document.getElementById(decodeURIComponent(fragment.slice(1)));
    const box = target?.closest(".admonition.toggle-hidden");
    if (!box) return;
    box.querySelector(".admonition-title").click();
    box.scrollTop = 0;
    target.scrollIntoView();
  }

  function markEdge(box) {
    // Within a sentence, the unseen copy of a formula for screen readers can stick out by itself.
    const inline = box.matches("span.math") && box.querySelector("mjx-math");
    const width = inline ? inline.offsetWidth : box.scrollWidth;
    box.classList.toggle("too-wide", width > box.offsetWidth + 2);
    box.classList.toggle("at-end", box.scrollLeft + box.clientWidth > box.scrollWidth - 2);
  }

  // A second click on a link changes no address, though the reader may have folded its box again.
  addEventListener("click", event => {
    const link = event.target.closest("a[href^='#']");
    if (link) reveal(link.hash);
  });
  addEventListener("hashchange", () => reveal(location.hash));
  addEventListener("load", async () => {
    await window.MathJax?.startup?.promise; // formulas change the size of everything
    reveal(location.hash);
    const sizes = new ResizeObserver(changes =>
      requestAnimationFrame(() => changes.forEach(change => markEdge(change.target))));
    const boxes = "div.math mjx-container, span.math, .output.text_html, .pst-scrollable-table-container";
    for (const box of document.querySelectorAll(boxes)) {
      sizes.observe(box, {box: "border-box"});
      box.addEventListener("scroll", () => markEdge(box));
    }
  });
})();
