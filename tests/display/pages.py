"""Reads HTML as a browser would."""

from html.parser import HTMLParser

#: Markup to a browser, and bad mathematics to matplotlib.
AWKWARD_NAMES = ("<script>alert(1)</script>", r"cost in $ & \nope{ in $")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip():
            self.texts.append(data)
