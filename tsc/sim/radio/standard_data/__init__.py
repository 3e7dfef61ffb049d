"""A radio's side of standard data (17). It has one link at a time, at the standard rate.

So it makes no request on a data channel, and refuses a second call there. A called group only receives, and each member
leaves as soon as it has the message.
"""
