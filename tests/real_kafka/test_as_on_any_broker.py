"""Tests of tests/live/, again, where `kafka` is Apache Kafka."""

from test_live_faults import (  # noqa: F401
    test_a_misspelt_topic_is_not_created,
    test_bad_messages_change_nothing_and_are_all_kept,
    test_kubernetes_variables_are_not_settings,
)
from test_live_messages import *  # noqa: F403
from test_live_recovery import test_twenty_kills_change_nothing_and_the_topic_misses_nothing  # noqa: F401
