"""Opening an engine, and the passes that it makes over a whole utterance."""

from fst_asr.adaptation.adapters import adapter_for
from fst_asr.audio.echo import cancel_echo
from fst_asr.audio.reading import Audio
from fst_asr.decoding.engine import Engine, SearchResult
from fst_asr.decoding.inputs import Content, observe
from fst_asr.decoding.options import DecodeOptions
from fst_asr.errors import log
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.sources import Source, open_graph


def open_engine(source: Source, compiling: CompileOptions, decoding: DecodeOptions) -> Engine:
    graph = open_graph(source, compiling)
    model = graph.open_model(compiling.model)
    if decoding.accurate and not adapter_for(model).unsupervised:
        message = "%s: --accurate has no effect, since a model of this kind cannot adapt by itself"
        log.warning(message, model.name)
    return Engine(graph, model, decoding)


def without_echo(content: Content, reference: Audio | None) -> Content:
    return cancel_echo(content, reference) if reference and isinstance(content, Audio) else content


def recognise(
    engine: Engine, content: Content, echo_reference: Audio | None = None
) -> SearchResult:
    """Search one whole utterance, with all the passes that the engine's options ask for."""
    content = without_echo(content, echo_reference)
    observation = observe(engine.model, content)
    if engine.options.accurate:
        searched = engine.refine(observation, adapter_for(observation.model).refiner())
    else:
        searched = engine.search(observation)
    return searched._replace(samples=content.samples) if isinstance(content, Audio) else searched
