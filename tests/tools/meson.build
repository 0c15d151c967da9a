# Programs that the mount tests call by name. NAME: [sources, what it links besides common].
test_tools = {
}

foreach name, parts : test_tools
  executable(name, parts[0], dependencies: [common, parts[1]])
endforeach
