"""Looking at a page in a real browser, and at the charts in it."""

from pathlib import Path

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

WIDTHS = (1280, 820, 390, 320)
# Whatever reaches past the window or past its own box, whether it is clipped or could be scrolled to.
CUT_OFF = """() => [...document.body.querySelectorAll("*")].filter(element => {
    const box = element.getBoundingClientRect(), frame = element.closest(".adl-table, figure") ?? document.body;
    return box.width && (
        box.left < 0 || box.right > Math.min(innerWidth, frame.getBoundingClientRect().right) + 1
        || (element.clientWidth && element.scrollWidth > element.clientWidth + 1));
}).map(element => element.outerHTML.slice(0, 160))"""


def opened(browser, path):
    """The page, after checking that it is quiet and self-contained, and that nothing is cut off in any window."""
    page, problems = browser.new_page(), []
    for kind in ("console", "pageerror", "dialog"):
        page.on(kind, lambda event: problems.append(event))
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or problems.append(request.url))
    page.goto(Path(path).resolve().as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(folded => folded.open = true)")
    for width in WIDTHS:
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(CUT_OFF) == [], width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth && image.alt)")
    assert not problems
    assert not page.locator("script").count()
    return page


def chart_faults(figure, pixels_wide):
    """Text that leaves the chart, runs into other text, or is under 10 pixels high when shown this wide."""
    canvas, drawn = FigureCanvasAgg(figure), []
    canvas.draw()
    renderer = canvas.get_renderer()
    draw_text = renderer.draw_text
    renderer.draw_text = lambda *given, **named: (drawn.append(named.get("mtext")), draw_text(*given, **named))
    figure.draw(renderer)
    several_lines = [text for text in figure.findobj(Text) if "\n" in text.get_text() and text.get_visible()]
    texts = [text for text in dict.fromkeys([*drawn, *several_lines]) if text and text.get_text().strip()]
    assert texts
    boxes = [text.get_window_extent(renderer).padded(-1) for text in texts]
    faults = []
    for number, (text, box) in enumerate(zip(texts, boxes, strict=True)):
        if not (figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1)):
            faults.append(f"cut off: {text.get_text()}")
        if text.get_size() / 72 * pixels_wide / figure.get_figwidth() < 10:
            faults.append(f"too small: {text.get_text()}")
        faults += [
            f"{text.get_text()} over {texts[other].get_text()}" for other in range(number) if box.overlaps(boxes[other])
        ]
    return faults
