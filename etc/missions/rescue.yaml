name: rescue
task: rescue a5
