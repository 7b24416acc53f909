"""`deepfp`: the network that the paper compares P-Net with. It fits one number of antennas and streams."""

from mumimo_agents.wsr.deepfp import DeepFP
from mumimo_gym.radio import sizes_of
from mumimo_train.training.algorithm import Descent
from mumimo_train.training.process_group import Metrics
from mumimo_train.training.wsr._task import BEAM_ENV, WsrAlgorithm
from mumimo_train.training.wsr._unfolding import BeamSettings, unfolded_loss


class Unsupervised(WsrAlgorithm):
    """P-Net's rival DeepFP, trained by unfolding to maximise the WSR."""

    defaults = BeamSettings(scenario="fixed", horizon=8, episodes=1200, batch=4, learning_rate=3e-3)
    env_id = BEAM_ENV
    taught_share = 0.0  # of the run

    def setup(self) -> None:
        sizes = sizes_of(self.splits[0].example())
        self.network = DeepFP(sizes.tx_antennas, sizes.streams)
        self.optimiser = Descent(self, self.network)

    def update(self) -> Metrics:
        taught = self.episodes < self.taught_share * self.settings.episodes
        return self.optimiser.learn_from_batch(lambda item: unfolded_loss(self, item, taught=taught))


class Hybrid(Unsupervised):
    """DeepFP, which imitates FastFP's beams for the first quarter of the run."""

    taught_share = 0.25


RECIPES = {"default": Unsupervised, "hybrid": Hybrid}
