"""The radios' timers (appendix 1), and how long radios take to do things. Most are in seconds.

A timer may run a tenth fast or slow, so each is given at the end of its tolerance that is worse for us.
"""

TW_S, TJ_S, TI_S = 54.0, 18.0, 1.8  # a radio waits at least this long for a call, for the controller, for an include
LONGEST_WAIT_S = 66.0  # TW and TA: by then a radio has stopped waiting for its GTC
LONGEST_ITEM_S = 66.0  # TT
SHORTEST_TN_S, LONGEST_TN_S = 6.3, 7.7  # a radio leaves a traffic channel on which it receives nothing for so long
TB_S = 1.8  # after its final acknowledgement, a radio may not ask for the same party again for so long

TURN_ROUND_S = 0.3  # from a radio's last MAINT until it can hear us
RETUNE_S = 0.25  # from the choice of a GTC's slot until its radios are listening to their channel, latency apart
RETURN_S = 0.6  # from the start of CLEAR until the radios are listening to the control channel again

# From the end of an unanswered request on a traffic channel to the end of its earliest repeat (6.2.2.2.2).
REQUEST_REPEAT_BITS = 103 + 144 + 16 + 64
