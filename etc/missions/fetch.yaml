name: fetch
task: bring first_aid office
objects: {sort: [first_aid], thing: [kit1, kit2]}
facts: [is-a kit1 first_aid, lies kit1 store, is-a kit2 first_aid, lies kit2 lab]
