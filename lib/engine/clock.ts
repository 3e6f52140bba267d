/** Puts in order the starts of operations, the changes of track and the reports of errors. */
export const clock = { now: 0 };
