"""Several receivers and several transmitters on one channel.

A channel's *home* is the interface of its own receiver and transmitter. Every receiver has an `Ear`, which runs on that
receiver's thread or computer, and fills a `Feed`. The channel's `Voter` empties the feeds on the home's thread, and
never waits for one.
"""
