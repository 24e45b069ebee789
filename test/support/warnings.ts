import { cli } from "./cli.js"

/** Every task's standing warnings, as `status --json` gives them. */
export async function warningsIn(dataDir: string) {
  const { tasks } = JSON.parse((await cli("status", "--json", "--data-dir", dataDir)).stdout)
  return tasks.flatMap(({ name, warnings }) => warnings.map((warning) => ({ task: name, ...warning })))
}

/** The same, each as `place: message`. */
export const warningTexts = async (dataDir: string): Promise<Array<string>> =>
  (await warningsIn(dataDir)).map(({ place, message }) => (place === null ? message : `${place}: ${message}`))
