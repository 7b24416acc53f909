#!/bin/sh
# Trains graph-net as it is shipped, in about 25 minutes on one core. Usage: sh benchmarks/train_graph_net.sh SEED
# The result is runs/graph-net-SEED/6/last.pt. A scenario that is named more often gets more of the updates.
set -e
seed=${1:?give a seed} here=$(dirname "$0") stage=0 start=""
macro=$here/macro_narrow.toml xr=$here/xr_busy.toml equal=$here/xr_small_busy.toml free=$here/xr_small_busy_free.toml

train() {
    stage=$((stage + 1))
    out=runs/graph-net-$seed/$stage
    resume=false
    [ ! -e "$out/settings.json" ] || resume=true
    mumimo train graph-net --seed "$seed" --start "$start" --out "$out" --resume $resume \
        --validations 1 --validation-instances 1 --threads 1 "$@"
    start=$out/last.pt
}
imitate() {
    train --recipe imitation --scenario small "$macro" "$equal" "$free" "$xr" --episodes 165 --batch 8 \
        --training-horizon 150 "$@"
}
evolve() {
    train --recipe evolution "$@"
}

imitate
train --scenario small "$equal" "$free" "$macro" "$equal" "$free" "$xr" --episodes 12312 --batch 32 --horizon 250 \
    --training-horizon 250 --gamma 0.96 --gae-lambda 0.6 --minibatches 12 --learning-rate 0.0025 --log-std-init -1.7
imitate --traffic files --episodes 66 --gradient-steps 200
evolve --traffic files --episodes 4800 --batch 4 --pairs 8 --learning-rate 0.0015 --training-horizon 150 \
    --scenario small small small "$macro"
imitate --traffic full-buffer --episodes 85 --batch 4 --training-horizon 200 --gradient-steps 150
evolve --traffic full-buffer --episodes 3000 --batch 3 --pairs 4 --learning-rate 0.001 --noise 0.01 \
    --scenario small "$macro" "$equal" small "$macro" "$free"
