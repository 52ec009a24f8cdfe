# Two runs of kernel_driver.cpp side by side: stage, value, stage, value.
function size(x) { return x < 0 ? -x : x }
{
    if (NF != 4 || $1 != $3 || ($2 == "missing") != ($4 == "missing")) difference = 1
    else difference = size($2 - $4) / (size($2 + 0) > 1 ? size($2 + 0) : 1)
    if (difference >= worst[$1]) worst[$1] = difference
    count[$1]++
    if (difference > 1e-4) wrong++
}
END {
    for (stage in count) printf "%-10s %8d values, worst difference %.1e\n", stage, count[stage], worst[stage]
    exit wrong > 0 || NR == 0
}
