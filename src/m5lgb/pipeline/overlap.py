"""The learners' final fits beside the replay, since neither keeps all cores busy alone."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

from m5lgb.execution.cores import sharing
from m5lgb.execution.local import LocalEngine
from m5lgb.pipeline import loop
from m5lgb.pipeline.loop import Origin
from m5lgb.pipeline.replay import ready_to_fit
from m5lgb.steps.base import Combiner, Learner


@contextmanager
def learners_ahead(
    names: Sequence[str], origin: Origin, only_fit: Collection[str]
) -> Iterator[None]:
    """Run the learners that lead to these steps while the block fits the combining ones.

    The results of any that the block finds no use for are dropped.
    """
    graph, combiners = origin.graph, ready_to_fit(names, origin)
    nodes = graph.needed(names, origin.states, origin.outputs)
    nodes = [node for node in nodes if not isinstance(node.step, Combiner)]
    is_safe = all(n.step.traits.thread_safe for n in nodes if isinstance(n.step, Learner))
    is_local = isinstance(origin.work.engine, LocalEngine) and origin.work.engine.at_once(2) > 1
    if not (combiners and is_safe and is_local):
        yield
        return
    work, stop = origin.work.stoppable()
    outputs, states = dict(origin.outputs), dict(origin.states)
    ahead = replace(origin, work=work, outputs=outputs, states=states, seconds=defaultdict(float))
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(sharing()(loop.run), nodes, ahead, only_fit)
        try:
            with sharing():
                yield
            running.result()
        finally:
            stop()
    for name in (node.name for node in graph.needed(names, origin.states, origin.outputs)):
        if name in states:
            origin.states[name] = states[name]
            origin.seconds[name] += ahead.seconds[name]
        if name in outputs:
            origin.outputs[name] = outputs[name]
