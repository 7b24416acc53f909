#!/bin/sh
# Trains graph-net as it is shipped, in about 25 minutes on one core. Usage: sh benchmarks/train_graph_net.sh SEED
# The result is runs/graph-net-SEED/frames/last.pt. An interrupted run goes on.
set -e
seed=${1:?give a seed} here=$(dirname "$0")
runs=runs/graph-net-$seed
macro=$here/macro_narrow.toml xr=$here/xr_busy.toml equal=$here/xr_small_busy.toml free=$here/xr_small_busy_free.toml

# Each takes the stage's name, that of the stage which it starts from, and further flags.
train() {
    out=$runs/$1 start=${2:+$runs/$2/last.pt} resume=false
    shift 2
    [ ! -e "$out/settings.json" ] || resume=true
    mumimo train graph-net --seed "$seed" --start "$start" --out "$out" --resume $resume \
        --validations 1 --validation-instances 1 --threads 1 "$@"
}
imitate() {
    name=$1 from=$2
    shift 2
    train "$name" "$from" --recipe imitation --scenario small "$macro" "$equal" "$free" "$xr" --episodes 165 \
        --batch 8 --training-horizon 150 "$@"
}

imitate copy ""
imitate files-copy copy --traffic files --episodes 66 --gradient-steps 200
train files files-copy --recipe evolution --traffic files --episodes 38400 --batch 4 --pairs 32 --learning-rate 0.003 \
    --scenario small small small "$macro"
imitate full-buffer-copy files --traffic full-buffer --episodes 85 --batch 4 --training-horizon 200 --gradient-steps 150
train full-buffer full-buffer-copy --recipe evolution --traffic full-buffer --episodes 3000 --batch 3 --pairs 4 \
    --learning-rate 0.001 --noise 0.01 --scenario small "$macro" "$equal" small "$macro" "$free"

# For frames, PPO trains three specialists, and one network imitates them. On `xr`, triage is the better teacher.
train small-sketch "" --recipe imitation --scenario small --episodes 8 --batch 8 --gradient-steps 30
train small small-sketch --scenario small --episodes 5600 --batch 20 --log-std-init -1.3
train macro-sketch "" --recipe imitation --scenario "$macro" --episodes 8 --batch 8 --gradient-steps 30
train macro macro-sketch --scenario "$macro" --episodes 1500 --batch 10 --log-std-init -1.3
train nr copy --scenario "$equal" "$free" --episodes 8960 --batch 32 --horizon 250 --training-horizon 250 \
    --gamma 0.96 --gae-lambda 0.6 --minibatches 12 --learning-rate 0.0025 --log-std-init -1.7 --action-decay 0.005
imitate frames full-buffer --episodes 400 --training-horizon 200 --validation-instances 4 \
    --teachers "$runs/small/last.pt" "$runs/macro/last.pt" "$runs/nr/last.pt" "$runs/nr/last.pt" triage
