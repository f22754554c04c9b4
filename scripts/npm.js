import { spawn } from "node:child_process"
import { once } from "node:events"
import { existsSync } from "node:fs"

// npm runs a script in `sh`, and passes a signal on to that shell alone. Debian's then dies and leaves its command
// running, whereas bash has the command take its place. An `exec` in each script would do that too, but not on Windows.
const shell = existsSync("/bin/bash") ? { npm_config_script_shell: "/bin/bash" } : {}

// The shell that started this script was not ours to choose. If a signal kills it, all we see is that our parent changes.
const parent = process.ppid

/** Runs the npm that started this script, in a folder of the repository, and says whether it succeeded. */
export const npm = async (cwd, args, env = {}) => {
  const options = { cwd, env: { ...process.env, ...shell, ...env }, stdio: "inherit" }
  const child = spawn(process.execPath, [process.env.npm_execpath, ...args], options)

  // A signal that is sent to this process alone must still stop the child, or a server would be left running.
  let stopped = false
  const stop = (signal) => {
    stopped = true
    child.kill(signal)
  }
  process.on("SIGINT", stop).on("SIGTERM", stop)
  const watch = setInterval(() => {
    if (process.ppid !== parent && !stopped) stop("SIGTERM")
  }, 200)
  const [status] = await once(child, "exit")
  clearInterval(watch)
  process.off("SIGINT", stop).off("SIGTERM", stop)

  if (stopped) process.exit(status ?? 1)
  return status === 0
}
