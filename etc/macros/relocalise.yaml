initial: [lost]
final: [not lost]
do: relocalise
