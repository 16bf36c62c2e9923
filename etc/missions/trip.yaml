name: trip
final: [at goal]
