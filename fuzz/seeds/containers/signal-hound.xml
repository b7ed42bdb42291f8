<SignalHoundIQFile Version="1.0">
<DataType>Complex Short</DataType>
<CenterFrequency>915000000.000</CenterFrequency>
<SampleRate>1000000</SampleRate>
</SignalHoundIQFile>
