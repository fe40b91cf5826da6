"""From a PyTorch model to a verified proof of its training."""

import torch
from torch import nn

import zkdl

# Noisy 8 x 8 images with one bright row. The class is that row.
torch.manual_seed(0)
y = torch.randint(8, (640,))
x = 0.5 * torch.randn(640, 1, 8, 8)
x[torch.arange(640), 0, y] += 1
(x, x_test), (y, y_test) = x.split(512), y.split(512)

model = nn.Sequential(nn.Conv2d(1, 4, 3, padding=1), nn.ReLU(), nn.Flatten(), nn.Linear(256, 8))
spec, weights = zkdl.from_torch(
    model, (1, 8, 8), loss="cross_entropy", learning_rate=0.1, batch_size=32, epochs=2
)

run = zkdl.prove(spec, x, y, init=weights, out="zkdl-example", overwrite=True)

model.load_state_dict(run.state_dict())
accuracy = (model(x_test).argmax(1) == y_test).float().mean()
print(f"Accuracy in PyTorch: {accuracy:.0%}")

# An auditor needs only the proof file. This raises zkdl.InvalidProof if it is not valid.
statement = zkdl.verify(run.proof, spec=spec)
print(f"Verified {statement.steps} steps of training for the model {statement.model_digest}")
