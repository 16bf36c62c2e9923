name: lab
final: [at lab]
