initial: [bumped]
final: [not bumped]
do: back_off
