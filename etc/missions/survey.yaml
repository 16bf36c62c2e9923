name: survey
task: survey fountain statue mural
