/* Inspects an executable to tell whether the preload library will work in it. */
#pragma once

/* Why the program cannot take the direct route, as a phrase to print after its name. NULL if it can, or if its file
 * cannot be read. `name` is looked up as by execvp(). */
const char *program_obstacle(const char *name);
