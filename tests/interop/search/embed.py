"""Answers each line of input, a JSON list of texts, with a line of their vectors."""

import json
import sys
from typing import TypeAlias

import numpy as np
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from safetensors.numpy import load_file
from tokenizers import Tokenizer

Array: TypeAlias = NDArray[np.float32]

REPOSITORY = "sentence-transformers/all-MiniLM-L6-v2"
LONGEST = 256
with open(hf_hub_download(REPOSITORY, "config.json")) as file:
    CONFIG = json.load(file)
WEIGHTS = load_file(hf_hub_download(REPOSITORY, "model.safetensors"))
TOKENIZER = Tokenizer.from_file(hf_hub_download(REPOSITORY, "tokenizer.json"))


def dense(name: str, states: Array) -> Array:
    return np.asarray(
        np.inner(states, WEIGHTS[name + ".weight"]) + WEIGHTS[name + ".bias"]
    )


def normalized(name: str, states: Array) -> Array:
    centred = states - states.mean(axis=1)[:, None]
    spread = np.sqrt(np.square(centred).mean(axis=1) + CONFIG["layer_norm_eps"])
    scaled = centred / spread[:, None] * WEIGHTS[name + ".LayerNorm.weight"]
    return np.asarray(scaled + WEIGHTS[name + ".LayerNorm.bias"])


def attend(name: str, states: Array) -> Array:
    def heads(role: str) -> list[Array]:
        return list(
            np.hsplit(dense(f"{name}.{role}", states), CONFIG["num_attention_heads"])
        )

    outputs = []
    for query, key, value in zip(
        heads("query"), heads("key"), heads("value"), strict=True
    ):
        scores = np.inner(query, key) * key.shape[1] ** -0.5
        shares = np.exp(scores - scores.max(axis=1)[:, None])
        outputs.append(shares @ value / shares.sum(axis=1)[:, None])
    return np.hstack(outputs)


def gelu(values: Array) -> Array:
    curve = np.clip(1.5958 * values + 0.07135 * values * values * values, -50, 50)
    return np.asarray(values / (1 + np.exp(-curve)))


def embed(text: str) -> list[float]:
    """The mean of the model's last states for the tokens of `text`."""
    ids = [
        token for token in TOKENIZER.encode(text).ids if token != CONFIG["pad_token_id"]
    ]
    ids = ids[:-1][: LONGEST - 1] + ids[-1:]
    table = "embeddings.{}_embeddings.weight".format
    states = WEIGHTS[table("word")][ids] + WEIGHTS[table("position")][: len(ids)]
    states = normalized("embeddings", states + WEIGHTS[table("token_type")][0])
    for number in range(CONFIG["num_hidden_layers"]):
        layer = f"encoder.layer.{number}."
        attended = dense(
            layer + "attention.output.dense", attend(layer + "attention.self", states)
        )
        states = normalized(layer + "attention.output", states + attended)
        widened = gelu(dense(layer + "intermediate.dense", states))
        states = normalized(
            layer + "output", states + dense(layer + "output.dense", widened)
        )
    return [float(value) for value in states.mean(axis=0)]


for line in sys.stdin:
    print(json.dumps([embed(text) for text in json.loads(line)]), flush=True)
