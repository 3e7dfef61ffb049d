"""A receiver at another computer: the datagrams, the site's end of the link, and the daemon at the far end."""
