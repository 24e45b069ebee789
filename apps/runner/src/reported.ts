import * as Data from "effect/Data"

/** The command has said for itself what failed or differed. It exits with 1. */
export class Reported extends Data.TaggedError("Reported") {}
