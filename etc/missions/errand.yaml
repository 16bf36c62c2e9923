name: errand
final: [at hall]
