initial: [blocked]
final: [not blocked]
do: back_up
