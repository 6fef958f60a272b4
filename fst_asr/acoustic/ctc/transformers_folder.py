"""Opening a CTC model as the `transformers` library saves it, with no export."""

from fst_asr.acoustic.ctc import folder_parts
from fst_asr.acoustic.ctc import transformers_layout as layout
from fst_asr.acoustic.ctc.ctc_model import CtcModel
from fst_asr.acoustic.ctc.onnx_network import OnnxNetwork
from fst_asr.acoustic.ctc.transformers_session import WAVEFORM, TransformersSession
from fst_asr.acoustic.folders import Folder


def open_transformers_folder(folder: Folder) -> CtcModel:
    """Open the model in a folder. Training checkpoints in folders below it are passed over."""
    found = folder.all(*layout.WEIGHTS)
    top = min(found, key=lambda file: len(file.parts))
    main = folder.choose(
        [f for f in found if f.name == top.name and len(f.parts) == len(top.parts)]
    )
    layout.check_is_ctc(config := folder.settings(layout.CONFIG), folder.path)
    tokens_file = folder_parts.find_tokens(folder)
    front_end, rate = folder_parts.preprocessor_settings(folder)
    folder.used += (weights := layout.weight_files(main))
    session = TransformersSession(main, config, front_end, weights)
    network = OnnxNetwork(session, {WAVEFORM: "waveform"}, rate)
    model = folder_parts.assemble_model(folder, folder.path, tokens_file, network, main)
    model.units.language_hint = folder_parts.source_name(folder)
    return model
