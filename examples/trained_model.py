"""Does a trained model survive? It needs `pip install ".[torch]" transformers`."""

from transformers import AutoModel, AutoTokenizer

import sgemmcube

NAME = "sentence-transformers/all-MiniLM-L6-v2"

model = AutoModel.from_pretrained(NAME).eval()
tokens = AutoTokenizer.from_pretrained(NAME)("Two words are better than one.", return_tensors="pt")
print(sgemmcube.torch.compare(model, (), tokens))
